"""What the functions at the REPL report and change. None of it is loaded until one is called."""

import gc
import sys

from cellwarden import supervisor

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# What this code is built on, each module after those that it imports. One import inside another takes 700 bytes of
# stack, of the 8 kB that an RP2040 has.
_FOR_REPORTS = "board.legend repl.results repl.explain repl.reports"
_FOR_PLANS = ("ports.rp2 ports.rp2.words " if sys.platform == "rp2" else "") + (
    "conditions rules families families.common families.thermistor settings settings.units board.store "
    "board.limits board.scan board.board_rules board.sel_pins board.legend board.unprotected "
    "planning planning.table planning.plan planning.handover planning.reconfigure"
)
_GARBAGE_BYTES = 6000
_loading = False


def load(module: str) -> "Any":
    """The module of this name below `cellwarden`."""
    global _loading
    if _loading:  # a module is in `sys.modules` before it is whole
        raise RuntimeError("this call has interrupted the loading of cellwarden's code: make it again later")
    name = "cellwarden." + module
    loaded = sys.modules.get(name)  # taken only once, since a callback may unload it
    while not loaded:
        usual = gc.threshold()
        try:
            _loading = True
            gc.collect()  # so that the code does not lie scattered among garbage
            gc.threshold(_GARBAGE_BYTES)
            for each in _groundwork(module) + [module]:
                if name not in sys.modules:  # it may itself be part of the groundwork
                    __import__("cellwarden." + each)
        finally:
            _loading = False
            gc.threshold(usual)
        loaded = sys.modules.get(name)
    if supervisor.running and getattr(loaded, "BUILD", 0) != supervisor.BUILD:  # as after an update by `mip`
        raise RuntimeError("the firmware's files are not those that run: reset the board, or else install them again")
    return loaded


def make_room() -> None:
    """Free the reports' 13 kB for making a plan. Not while our timers use them, nor where an import stalls the tick."""
    this_package = sys.modules[__name__]
    if sys.platform == "rp2" and not (hasattr(this_package, "changes") or hasattr(this_package, "streaming")):
        for module in ("reports", "explain"):
            if sys.modules.pop("cellwarden.repl." + module, None):
                delattr(this_package, module)
    gc.collect()  # so that a new family's code does not lie scattered among garbage


def _groundwork(module: str) -> "list[str]":
    if module.startswith("guarded."):
        return []
    if module == "families.thermistor":
        return ["families"]
    if module in _FOR_REPORTS.split() + ["repl.streaming"]:
        return _FOR_REPORTS.split()
    if module == "repl.changes":
        return _FOR_REPORTS.split() + _FOR_PLANS.split()
    return _FOR_PLANS.split() + ([] if module == "planning.reconfigure" else ["repl.results"])
