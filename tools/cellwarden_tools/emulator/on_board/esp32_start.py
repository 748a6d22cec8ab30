"""Runs ahead of `boot.py`, and leaves the emulated RP2040's MicroPython as an ESP32's is after its `_boot.py`.

The rules of an import are those of `py/builtinimport.c`.
"""

import builtins
import gc
import os
import sys

import esp32_machine
import micropython
import rp2
import vfs

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_FROZEN_FOLDER = "/frozen"  # since nothing can be added to an image's own frozen modules
_rp2_import: "Any" = __import__


class _BuiltIn:
    """A built-in module: it lies in ROM, and is not in `sys.modules`."""

    def __init__(self, names: "dict[str, Any]") -> None:
        for name, value in names.items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("'module' object has no attribute '%s'" % name)


class _System:
    platform = "esp32"

    def __getattr__(self, name: str) -> "Any":
        return getattr(sys, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(sys, name, value)


class _Uname:
    sysname = nodename = "esp32"
    machine = "Generic ESP32 module with ESP32"


_BUILT_IN: "dict[str, object]" = {"rp2": None, "_rp2": None}
_BUILT_IN["machine"] = _BUILT_IN["umachine"] = _BuiltIn(esp32_machine.NAMES)
_BUILT_IN["os"] = _BUILT_IN["uos"] = _BuiltIn(dict(os.__dict__, uname=lambda: _Uname))
_BUILT_IN["sys"] = _BUILT_IN["usys"] = _System()


@micropython.native
def _module(name: str) -> object:
    searched = sys.path
    if searched and name in sys.modules:
        return sys.modules[name]
    if name == "machine" and ".frozen" in searched:
        try:
            sys.path = [_FROZEN_FOLDER]
            return _rp2_import(name)
        finally:
            sys.path = searched
    if _BUILT_IN[name] is None:
        raise ImportError("no module named '%s'" % name)
    return _BUILT_IN[name]


@micropython.native
def _import(
    name: str,
    global_names: object = None,
    local_names: object = None,
    wanted: object = None,
    level: int = 0,
    # If this function read a global, MicroPython 1.26 would take a relative import to be made from this module.
    differs: "dict[str, object]" = _BUILT_IN,
    module: "Any" = _module,
    rp2_import: "Any" = _rp2_import,
) -> object:
    if name in differs and not level:
        return module(name)
    return rp2_import(name, global_names, local_names, wanted, level)


# An RP2040's `_boot.py` leaves `machine` and `rp2` among the REPL's names. An ESP32's leaves these three.
_main: "Any" = __import__("__main__")
del _main.machine, _main.rp2
_main.gc, _main.vfs, _main.bdev = gc, vfs, rp2.Flash()
os.dupterm(esp32_machine.Uart())
sys.modules.clear()
setattr(builtins, "__import__", _import)  # noqa: B010 (mypy refuses the assignment)
