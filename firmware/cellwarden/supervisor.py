"""Start protection, and own what runs: the board, its port, and the two arrays of the tick.

Other modules read the names below. Only a start and this module's functions change them.
"""

import json
import sys

from cellwarden import engine, table_layout
from cellwarden.board import Board, layout, stored_files
from cellwarden.engine_core import restore

if sys.implementation.name != "micropython":
    from cellwarden.cpython import BUILD as BUILD
    from cellwarden.cpython import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable
    from typing import Any

    from cellwarden.chips import Chip
    from cellwarden.planning.plan import Plan
    from cellwarden.ports.kept_trips import KeptTrips
    from cellwarden.protocols import Port

files: stored_files.StoredFiles
board: "Board | None" = None
port: "Port"
table: "array[int]"
words: "array[int]"  # the sensing array
plan: "Plan | None" = None  # of those two arrays. After a start from the plan's file, there is none until one is needed
running = False
held: "bool | None" = None  # by off(). None until that, on() or a start has decided it
cause = ""  # of the last start
problem = "cellwarden.start() has not run: boot.py should call it"  # why it is not running
needs_another_chip = False  # to mend that problem
fence: object = None  # holds the top of a Pico's heap


def start(finish: "Callable[[], None]") -> None:
    """Protect from the stored plan, if that holds, and call `finish`. After any error, `problem` says what it was."""
    global problem, needs_another_chip
    from cellwarden import chips

    try:
        planned = None if running else _open_board(chips.this_chip())
    except Exception as error:
        needs_another_chip = hasattr(error, "needs_another_chip")
        problem = str(error) if needs_another_chip else "%s cannot be used: %s" % (stored_files.BOARD_PATH, error)
        return
    assert board
    try:
        if planned:
            begin(planned[0], planned[1], port.kept(), port.reset_cause)
        finish()
    except Exception as error:
        give_up(error)
        sys.modules["cellwarden.ports"].rest(board, False)  # it must not drain a cell that it cannot protect
    board.forget_channels()
    if board.port == "rp2":
        load_for_once("chips")  # the others take 2 kB of heap


def _open_board(chip: "type[Chip]") -> "tuple[array[int], array[int]] | None":
    """Read the files, and turn the gates off. Gives the stored plan's arrays, if it holds. An ESP32 has none."""
    global files
    board_file = stored_files.read(stored_files.BOARD_PATH)
    files = stored_files.StoredFiles(board_file)
    if not board_file:
        raise ValueError("there is no such file")
    description, planned = json.loads(board_file), None
    if chip.port == "rp2":
        sources = stored_files.plan_sources(BUILD, chip, files.board_checksum, files.settings, files.family)
        planned = files.planned_arrays(sources)
    if not planned:
        load_for_once("board.checks").check(description)
    take_board(Board(description, chip))
    return planned


def load_for_once(module: str) -> "Any":
    """One of the firmware's modules that only a start needs. Its heap is free again once the caller is done with it."""
    package, _, name = ("cellwarden." + module).rpartition(".")
    __import__(package + "." + name)
    delattr(sys.modules[package], name)
    return sys.modules.pop(package + "." + name)


def take_board(described: Board) -> None:
    """Make its port, which turns the gates off."""
    global board, port
    module = "cellwarden.ports.%s.%s" % (described.port, "bare" if described.made_up else "port")
    __import__(module)
    if not board:  # else Ctrl-C cut a first try short. Only that one could still see the cause of the reset
        port, board = sys.modules[module].Port(described), described


def begin(
    new_table: "array[int]", new_words: "array[int]", trips: "KeptTrips", why: str, new_plan: "Plan | None" = None
) -> None:
    """Run on these arrays, from a fresh start but with these trips. `why` is the start's cause."""
    global table, words, plan, running, cause, held, problem
    running, problem = False, "it is starting"  # so that a callback finds the gates off, and not half of each plan
    port.stop()
    for name, module in sys.modules.items():  # each build has the layouts of its arrays written into it
        if (name + ".").startswith("cellwarden.") and getattr(module, "BUILD", 0) != BUILD:
            raise ValueError("its files are not all of one build: %s differs from %s" % (name, __name__))
    table, words, plan, cause = new_table, new_words, new_plan, why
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
    if statuses & engine.BOARD_TRIPS and outputs & engine.BOTH_GATES == engine.BOTH_GATES:  # a body diode was hot
        guard = memoryview(words)[layout.SENSING_GUARD :]
        guard[layout.GUARD_DIODE_HEAT], guard[layout.GUARD_RETRIES] = guard[layout.GUARD_DIODE_HEAT_LIMIT], 1
    # Have the first tick switch the pull resistors, and find nothing to record.
    table[table_layout.OUTPUTS] = outputs & (engine.PULL_VDD | engine.PULL_VSS)
    words[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
    words[layout.SENSING_RECORDED_STATUSES] = table[table_layout.STATE]
    words[layout.SENSING_RECORDED_OUTPUTS] = engine.BOTH_GATES
    table[table_layout.STATE] |= helpers


def adopt(new_plan: "Plan") -> None:
    """The tick runs on this plan's table. This has no branch, so neither a Ctrl-C nor a callback can come in."""
    global table, plan
    table, plan = new_plan.table, new_plan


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
    resume = port.resume  # this allocates, so it comes before the pause
    try:
        port.pause(stall_cause)
        return function(*arguments)
    finally:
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
