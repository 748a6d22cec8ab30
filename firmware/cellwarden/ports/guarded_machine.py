"""Stands in for `machine`, so that the gates go off before other code stops or changes the clock.

A sleep stops the tick, the dead-man and the watchdog alike, and leaves every pin as it is. Only the functions
below differ from `machine`'s. Its other names begin with an underscore, which keeps them out of `import *`.
"""

import sys as _sys

import machine as _machine
import umachine as _built_in  # the same, except on an ESP32, whose `machine` is Python code in front of this

from cellwarden import chips as _chips
from cellwarden.board import layout as _layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_with_gates_off: "Callable[[int, Any, Any], Any]"

for _module in (_built_in, _machine):  # their private names would overwrite this module's own
    globals().update({name: value for name, value in _module.__dict__.items() if not name.startswith("_")})


def lightsleep(*arguments: int) -> None:
    _with_gates_off(_layout.STALL_SLEEP, _machine.lightsleep, arguments)


if hasattr(_machine, "sleep"):  # an ESP32's other name for it
    sleep = lightsleep


def deepsleep(*arguments: int) -> None:
    _with_gates_off(_layout.STALL_SLEEP, _machine.deepsleep, arguments)


def freq(*arguments: int) -> "Any":
    if not arguments:
        return _machine.freq()
    slowest_hz = _chips.usual(_sys.platform).slowest_clock_hz
    if arguments[0] < slowest_hz:
        raise ValueError("cellwarden's tick needs a clock of at least %d Hz" % slowest_hz)
    return _with_gates_off(_layout.STALL_CLOCK_CHANGE, _machine.freq, arguments)


def _install(this_module: object, with_gates_off: "Callable[[int, Any, Any], Any]") -> None:
    """Have later imports find this module, and point the names that earlier ones have made at it."""
    global _with_gates_off
    _with_gates_off = with_gates_off
    real = [_machine, _built_in, _machine.lightsleep, _machine.deepsleep, _machine.freq]
    guarded = [this_module, this_module, lightsleep, deepsleep, freq]
    # On an RP2040, MicroPython itself has put `machine` among the REPL's names.
    importers = [module for name, module in _sys.modules.items() if not name.startswith("cellwarden")]
    for module in importers + [__import__("__main__")]:
        if module is _machine or module is this_module:  # the second, if a start is tried again
            continue
        for name, value in getattr(module, "__dict__", {}).items():
            for original, stand_in in zip(real, guarded):
                if value is original:
                    setattr(module, name, stand_in)
    _sys.modules["machine"] = _sys.modules["umachine"] = this_module  # type: ignore[assignment]
