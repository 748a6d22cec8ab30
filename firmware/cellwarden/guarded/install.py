"""Put the stand-ins in place. Only a start needs this module, and unloads it afterwards."""

import builtins
import sys

from cellwarden import guarded
from cellwarden.guarded import machine

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

real_machine: "Any" = machine.__dict__["_machine"]  # an import would give the stand-in, if a start is tried again
built_in = getattr(real_machine, "_machine", real_machine)  # an ESP32's `machine` is Python code in front of this


def install() -> None:
    """Have later imports find the stand-ins, and point the names that earlier ones have made at them."""
    others = [module for name, module in sys.modules.items() if not name.startswith("cellwarden")]
    _stand_in(machine, dict(built_in.__dict__, **real_machine.__dict__))
    if sys.platform == "rp2":
        _stand_in(__import__("rp2"), __import__("_rp2").__dict__)
    for module in others + [__import__("__main__")]:  # an RP2040's MicroPython has put `machine` among the REPL's names
        if module is not real_machine and module is not machine:
            _point_at_stand_ins(module)
    sys.modules["machine"] = sys.modules["umachine"] = machine
    for name, stand_in in (("SystemExit", guarded.SystemExit), ("__import__", guarded.import_with_exit)):
        setattr(builtins, name, stand_in)


def _stand_in(module: "Any", originals: "dict[str, Any]") -> None:
    """Give `module` the names that it lacks, but for those that are loaded later."""
    for name, value in originals.items():
        if name in guarded.LOADED_LATER:
            guarded.originals[name] = value
            module.__dict__.pop(name, None)
        elif not name.startswith("_") and name not in module.__dict__:
            setattr(module, name, value)
    module.__all__ = tuple(name for name in dict(originals, **module.__dict__) if not name.startswith("_"))
    module.__getattr__ = guarded.loader_for(module)


def _point_at_stand_ins(module: object) -> None:
    pairs = [(real_machine, machine), (built_in, machine), (sys, guarded.system), (sys.exit, guarded.system.exit)]
    pairs += [(getattr(real_machine, name), getattr(machine, name)) for name in ("lightsleep", "deepsleep", "freq")]
    for name, value in getattr(module, "__dict__", {}).items():
        for original, stand_in in pairs:
            if value is original and name != "soft_reset":  # that is the same object as `sys.exit`
                setattr(module, name, stand_in)
        for known, original in guarded.originals.items():
            if value is original:
                setattr(module, name, guarded.load(known))
