"""Give other code a `machine`, an `rp2` and a `sys` whose calls get along with the tick, or are refused with the cause.

To spare the heap, most of the stand-ins are loaded when their name is first used.
"""

import sys

if sys.implementation.name != "micropython":
    from cellwarden.cpython import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

# For each name, the module of this package that has it.
LOADED_LATER = {"WDT": "common", "bootloader": "common", "mem_backup": "common"}
if sys.platform == "rp2":
    LOADED_LATER.update(ADC="adc", bitstream="bitstream", dht_readinto="bitstream", PIO="pio", StateMachine="pio")
else:
    LOADED_LATER.update(ADC="esp32", ADCBlock="esp32", RTC="esp32", Timer="esp32")
originals: "dict[str, Any]" = {}  # what they stand in for
original_import: "Any" = __import__


def load(name: str) -> object:
    from cellwarden import repl

    return getattr(repl.load("guarded." + LOADED_LATER[name]), name)


def loader_for(module: "Any") -> "Callable[[str], object]":
    """Its `__getattr__`."""

    def load_once(name: str) -> object:
        if name not in module.__all__:
            raise AttributeError("'module' object has no attribute '%s'" % name)
        setattr(module, name, load(name))
        return getattr(module, name)

    return load_once


class SystemExit(BaseException):
    """It ends a program. MicroPython's own would reset the board, and so run `main.py` again and again."""


class _System:
    def exit(self, *status: object) -> None:
        raise SystemExit(*status)

    def __getattr__(self, name: str) -> object:
        return getattr(sys, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(sys, name, value)


system = _System()


@micropython.native
def import_with_exit(
    name: str,
    global_names: object = None,
    local_names: object = None,
    wanted: object = None,
    level: int = 0,
    # If this function read a global, MicroPython 1.26 would take a relative import to be made from this module.
    known: "Any" = (original_import, sys, system),
) -> object:
    """An entry in `sys.modules` would not do: up to MicroPython 1.27, `import *` from such an object crashes."""
    module = known[0](name, global_names, local_names, wanted, level)
    return known[2] if module is known[1] and wanted != ("*",) else module
