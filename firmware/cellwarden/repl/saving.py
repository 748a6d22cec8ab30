"""Store the running settings, and the plan that lets the next start be quick."""

import gc

from cellwarden import supervisor
from cellwarden.board import file_layout, layout, sel_pins, store
from cellwarden.planning import sources
from cellwarden.repl import load, read_legend
from cellwarden.repl.controls import await_start
from cellwarden.repl.results import Report

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_ENOSPC = 28  # `errno` does not have this name on every board


def save() -> Report:
    if not (supervisor.running and supervisor.board):
        raise OSError("not protecting: " + supervisor.problem)
    stored, pieces = sources.stored(), []
    if supervisor.board.port == "rp2":
        read_legend()  # while its file is still there
        with sources.Planning(stored) as arguments:
            plan = load("planning.plan").Plan(*arguments).result()  # the running one has changed since its start
        stored = plan.stored
        if not sel_pins.choose_cells(supervisor.board, plan.settings.family):
            checksum = load("starting").sources_with(supervisor.board.chip, store.encode(stored))
            pieces = load("planning.plan_file").pack(plan, supervisor.board, checksum)

    def write() -> None:
        _write(stored, pieces)

    if supervisor.port.ticks_through_writes:
        supervisor.complete(write)
    else:
        supervisor.with_gates_off(layout.STALL_SAVE, supervisor.complete, (write,))
    await_start()
    return Report("saved to " + file_layout.SETTINGS_PATH, {"path": file_layout.SETTINGS_PATH})


def _write(stored: "dict[str, Any]", plan_pieces: "list[Any]") -> None:
    gc.collect()  # this closes any file that a try which Ctrl-C cut short has left open
    outcome = "nothing was saved, and the stored settings are as they were"
    try:
        store.save(file_layout.SETTINGS_PATH, stored)
        outcome = "the settings were saved, but not plan.bin, so each start will be slower"
        store.discard(file_layout.PLAN_PATH)  # it is for the settings before, and the new one may need its room
        if plan_pieces:
            store.replace(file_layout.PLAN_PATH, *plan_pieces)
    except MemoryError:
        raise MemoryError("the heap is full: %s. Free some memory, and save() again" % outcome)
    except OSError as error:
        if error.errno == _ENOSPC:
            raise OSError(_ENOSPC, "the flash is full: %s. Delete a file, and save() again" % outcome)
        raise OSError(error.errno, "the flash cannot be written (%s): %s" % (error, outcome))
