"""Store the running settings, and the plan that lets the next start be quick."""

import gc

from cellwarden import supervisor
from cellwarden.board import sel_pins, store, stored_files
from cellwarden.planning import reconfigure
from cellwarden.planning.plan import Plan
from cellwarden.repl import make_room
from cellwarden.repl.controls import await_start
from cellwarden.repl.results import Report

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ENOSPC = 28  # `errno` does not have this name on every board


def save() -> Report:
    with reconfigure.OneAtATime():
        make_room()
        plan = reconfigure.plan()
        board, pieces = plan.scan.board, []
        if board.port == "rp2" and not sel_pins.choose_cells(board, plan.settings.family):
            with reconfigure.Planning(plan.stored) as arguments:
                table = Plan(*arguments).table  # the running one has changed since its start
                pieces = stored_files.pack_plan(plan, table, _sources(plan))
        supervisor.complete(lambda: _write(plan.stored, pieces))
    await_start()
    return Report("saved to " + stored_files.SETTINGS_PATH, {"path": stored_files.SETTINGS_PATH})


def _sources(plan: Plan) -> int:
    files = supervisor.files.board_checksum, store.encode(plan.stored), supervisor.files.family
    return stored_files.plan_sources(supervisor.BUILD, plan.scan.board.chip, *files)


def _write(stored: "dict[str, Any]", plan_pieces: "list[Any]") -> None:
    gc.collect()  # this closes any file that a try which Ctrl-C cut short has left open
    outcome = "nothing was saved, and the stored settings are as they were"
    try:
        store.save(stored_files.SETTINGS_PATH, stored)
        outcome = "the settings were saved, but not plan.bin, so each start will be slower"
        store.discard(stored_files.PLAN_PATH)  # it is for the settings before, and the new one may need its room
        if plan_pieces:
            store.replace(stored_files.PLAN_PATH, *plan_pieces)
    except MemoryError:
        raise MemoryError("the heap is full: %s. Free some memory, and save() again" % outcome)
    except OSError as error:
        if error.errno == _ENOSPC:
            raise OSError(_ENOSPC, "the flash is full: %s. Delete a file, and save() again" % outcome)
        raise OSError(error.errno, "the flash cannot be written (%s): %s" % (error, outcome))
