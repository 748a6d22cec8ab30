"""What the functions at the REPL report and change. None of it is loaded until one is called."""

import gc
import sys

from cellwarden import supervisor
from cellwarden.planning import ALL_MAKERS, MAKERS, gaps, unload

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board.legend import Legend

# What this code is built on, each module after those that it imports. One import inside another takes 700 bytes of
# stack, of the 8 kB that an RP2040 has.
_FOR_BOTH = "board.legend repl.results "
_REPORTS = "repl.explain repl.waiting repl.reports repl.events"
_FOR_SETTINGS = "conditions families families.thermistor settings settings.units "
_FOR_CONTROLS = "rules families.common board.store board.sel_pins planning.sources"
_PLANNER = (
    "starting conditions rules settings families. board.store board.sel_pins planning.sources planning.plan_file "
)
_PLANNER += "repl.controls repl.saving repl.inputs " + ALL_MAKERS
if sys.platform == "rp2":  # an ESP32's port holds the first, and it never frees machine code
    _PLANNER += " chips planning.handover planning.reconfigure"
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
            for each in _groundwork(module).split() + [module]:
                if name not in sys.modules:  # it may itself be part of the groundwork
                    __import__("cellwarden." + each)
        finally:
            _loading = False
            gc.threshold(usual)
        loaded = sys.modules.get(name)
    if supervisor.running and getattr(loaded, "BUILD", 0) != supervisor.BUILD:  # as after an update by `mip`
        raise RuntimeError("the firmware's files are not those that run: reset the board, or else install them again")
    return loaded


def running_legend() -> "Legend":
    """Raises OSError if nothing runs."""
    if not supervisor.running:
        raise OSError("not protecting: " + supervisor.problem)
    read_legend()
    if not supervisor.legend:
        with Planner():
            load("repl.controls").recall_plan()
    assert supervisor.legend
    return supervisor.legend


def read_legend() -> None:
    """From the plan's file, unless it is known already."""
    if not supervisor.legend:
        stored = load("board.legend").from_plan_file(supervisor.legend_end, supervisor.legend_checksum)
        supervisor.legend = supervisor.legend or stored  # a callback may have changed the settings meanwhile


def load_reports() -> None:
    """Load all that a report needs, which would make a callback last for a third of a second."""
    load("repl.events")
    if supervisor.running and "th" in running_legend().inputs:
        load("families.thermistor")


class Planner:
    """A `with` block that changes or saves the settings. A callback that comes meanwhile cannot begin another.

    A board's heap cannot hold the planner's code beside that of the reports and a user's program. So the block unloads
    the planner as it ends. On a Pico it also unloads the reports as it begins; an ESP32 must have them ready.
    """

    is_under_way = False

    def __enter__(self) -> None:
        supervisor.require_first_core()
        if Planner.is_under_way:
            raise OSError("this call has interrupted configure() or save(): make it again once that is done")
        try:
            Planner.is_under_way = True
            if background := sys.modules.get("cellwarden.repl.background"):
                background.drop_steps()
            unload(_REPORTS if sys.platform == "rp2" else "")
        except BaseException:
            Planner.is_under_way = False
            raise

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        """Its arguments have names since `*arguments` would allocate, and fail on a full heap."""
        try:
            gaps["sensing"].clear()
            unload(_PLANNER)
            if getattr(sys.modules.get("cellwarden.repl.background"), "jobs", None):
                load_reports()
        except MemoryError:  # the block's own work is done, or has failed with its own error
            pass
        except RuntimeError:  # too little stack
            pass
        finally:
            Planner.is_under_way = False


def _groundwork(module: str) -> str:
    if module in _REPORTS.split():
        return _FOR_BOTH + _REPORTS
    if module in ("repl.controls", "repl.saving"):
        return _FOR_BOTH + _FOR_SETTINGS + _FOR_CONTROLS
    return {"planning.plan": MAKERS, "planning.reconfigure": "planning.handover", "repl.inputs": _FOR_SETTINGS}.get(
        module, ""
    )
