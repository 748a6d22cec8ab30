"""Own what runs: the board, its port, and the two arrays of the tick.

Other modules read the names below. Only a start and this module's functions change them.
"""

import sys

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.engine_core import restore

if sys.implementation.name != "micropython":
    from cellwarden.cpython import BUILD as BUILD
    from cellwarden.cpython import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any

    from cellwarden.board import Board
    from cellwarden.board.legend import Legend
    from cellwarden.planning import Planned
    from cellwarden.ports.kept_trips import KeptTrips
    from cellwarden.protocols import Port

# The files as the start found them. Of the larger two only checksums are kept, to spare the heap.
settings_file = family_file = b""
board_checksum = legend_checksum = 0
legend_end = 0  # in the plan's file. 0 if that was not used
board: "Board | None" = None
port: "Port" = None  # type: ignore[assignment]
kept_causes: "array[int] | None" = None  # from before the reset, until a plan has been worked out
table: "array[int]"
words: "array[int]"  # the sensing array
# What is kept of the running plan. After a start from the plan's file, each is None until it is needed.
legend: "Legend | None" = None
stored: "dict[str, Any] | None" = None  # its settings
planned_words: "array[int] | None" = None  # the sensing array as it was planned, without its rings
starts = 0  # each has a new sensing array, and counts its events anew
running = False
held: "bool | None" = None  # by off(). None until that, on() or a start has decided it
cause = ""  # of the last start
problem = "cellwarden.start() has not run: boot.py should call it"  # why it is not running
needs_another_chip = False  # to mend that problem
fence: object = None  # holds the top of a Pico's heap
fence_address = 0  # a reset leaves that as it is, so the causes of the trips outlive it there


def begin(
    new_table: "array[int]", new_words: "array[int]", trips: "KeptTrips", why: str, new_plan: "Planned | None" = None
) -> None:
    """Run on these arrays, from a fresh start but with these trips. `why` is the start's cause."""
    global table, words, starts, running, cause, held, problem
    running, problem = False, "it is starting"  # so that a callback finds the gates off, and not half of each plan
    if starts:  # a new port is stopped already
        port.stop()
    for name, module in sys.modules.items():  # each build has the layouts of its arrays written into it
        if (name + ".").startswith("cellwarden.") and getattr(module, "BUILD", 0) != BUILD:
            raise ValueError("its files are not all of one build: %s differs from %s" % (name, __name__))
    if new_plan:
        adopt(new_plan)
    table, words, cause, starts = new_table, new_words, why, starts + 1
    words[layout.SENSING_KEPT_CAUSES_ADDRESS] = fence_address
    _take_over(trips)
    if held is None:
        held = trips.held
    words[layout.SENSING_HOLD] = layout.HIGH_LEVEL if held else 0
    port.start(words, table)
    running = True
    hold(held)  # a callback may have called off() meanwhile


def _take_over(trips: "KeptTrips") -> None:
    """Put the trips from before this start into the new arrays."""
    statuses, outputs = trips.statuses_for(table), trips.outputs
    helpers = words[layout.SENSING_POWER_ON_HELPERS] if cause == "power-on" else 0
    if helpers:
        outputs = engine.PULL_VDD
    drive = table[table_layout.DRIVES]
    while table[drive + table_layout.DRIVE_OUTPUTS]:
        if table[drive + table_layout.DRIVE_OUTPUTS] & engine.FUSE:  # only a whole overcharge asserts that
            statuses &= ~table[drive + table_layout.DRIVE_WHEN]
        drive += table_layout.DRIVE_SIZE
    restore(table, statuses, trips.cell_latches, outputs)
    words[layout.CAUSES : layout.FIRST_SLOT] = trips.causes
    if statuses & engine.BOARD_TRIPS and outputs & engine.BOTH_GATES == engine.BOTH_GATES:  # a body diode was hot
        guard = memoryview(words)[layout.SENSING_GUARD :]
        guard[layout.GUARD_DIODE_HEAT], guard[layout.GUARD_RETRIES] = guard[layout.GUARD_DIODE_HEAT_LIMIT], 1
    # Have the first tick switch the pull resistors, and find nothing to record.
    table[table_layout.OUTPUTS] = outputs & (engine.PULL_VDD | engine.PULL_VSS)
    words[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
    words[layout.SENSING_RECORDED_STATUSES] = table[table_layout.STATE]
    words[layout.SENSING_RECORDED_OUTPUTS] = engine.BOTH_GATES
    table[table_layout.STATE] |= helpers


def adopt(new_plan: "Planned") -> None:
    """The tick runs on this plan's table. This has no branch, so neither a Ctrl-C nor a callback can come in."""
    global table, legend, stored, planned_words
    table, legend = new_plan.table, new_plan.legend  # two at a time, which needs no heap
    stored, planned_words = new_plan.stored, new_plan.words


def give_up(error: Exception) -> None:
    """Stop with the gates off, and keep the reason for `status()`."""
    global running, problem, needs_another_chip
    running = False
    port.stop()
    problem, needs_another_chip = str(error), hasattr(error, "needs_another_chip")


def hold(wanted: bool) -> None:
    """Hold the gates off, or hand them back to the logic. This imports nothing and allocates nothing."""
    global held
    held = wanted
    if running:
        words[layout.SENSING_HOLD] = layout.HIGH_LEVEL if wanted else 0
        if wanted:
            port.cut_gates()


def with_gates_off(stall_cause: int, function: "Any", arguments: "Any") -> "Any":
    """Call a function beside which no tick can run. To the protection, that is a stall."""
    if not running:
        return function(*arguments)
    require_first_core()
    require_stack(8)  # a pause that had no stack to end would leave the gates off for good
    resume, room = port.resume, [None] * 64  # these allocate, so they come before the pause
    try:
        port.pause(stall_cause)
        return function(*arguments)
    finally:
        room.clear()  # for the addresses that it works out, which are big integers
        complete(resume)


def require_first_core() -> None:
    """Only the core that has the tick's interrupt can stop it, or keep it out."""
    if sys.platform == "rp2" and __import__("_thread").get_ident() != 1:
        raise OSError("cellwarden's tick runs on the first core: make this call there, and not in a thread")


@micropython.native
def require_stack(calls: int) -> None:
    """Have MicroPython raise its own error now, if so many calls of this function do not fit. Tests try each depth."""
    if calls:
        require_stack(calls - 1)


@micropython.native  # bytecode could be interrupted between two tries
def complete(action: "Callable[[], object]") -> None:
    """Run `action` to its end, and only then let a Ctrl-C take effect. It must be safe to begin again."""
    interrupted = False
    while True:
        try:
            action()
            break
        except KeyboardInterrupt:
            interrupted = True
    if interrupted:
        raise KeyboardInterrupt
