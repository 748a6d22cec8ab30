"""Change the settings, or one input, while the tick runs.

A change has two halves. The first works everything out and alters nothing, so a refusal, a Ctrl-C or a full heap
leaves the old settings in force. The second puts the result in place, and always runs to its end.
"""

import gc
import json
import sys
import time
from array import array

import machine
from uctypes import addressof

from cellwarden import engine, families, supervisor, table_layout
from cellwarden.board import Board, layout, sel_pins, store, stored_files
from cellwarden.conditions import micro
from cellwarden.planning import handover
from cellwarden.planning.plan import Plan
from cellwarden.ports import kept_trips
from cellwarden.rules import STATUSES, status_names
from cellwarden.settings import parts

if sys.implementation.name != "micropython":  # pragma: no branch (coverage runs under CPython)
    from cellwarden.cpython import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# How much garbage may gather between two collections: a share of the free heap. A start allows less, since what it
# makes stays longest, and no tick is waiting yet.
_GARBAGE_SHARE, _STARTING_GARBAGE_SHARE, _LEAST_GARBAGE_BYTES = 5, 10, 3000
_RESTART_BYTES = (1500,) * 2 + (500,) * 6  # gaps in the heap: for an ESP32's words and their copy, and all else
_RESTART_CALLS = 14  # 2.9 kB of stack on an RP2040, where a restart takes 2.1
_CELL_TRIPS = 1 << STATUSES.index("overcharge") | 1 << STATUSES.index("overdischarge")

_own: "Any" = None
under_way = False  # within OneAtATime


class OneAtATime:
    """A `with` block that changes or saves the settings. A callback that comes meanwhile cannot begin another."""

    def __enter__(self) -> None:
        global under_way
        supervisor.require_first_core()
        if under_way:
            raise OSError("this call has interrupted configure() or save(): make it again once that is done")
        under_way = True

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        """Its arguments have names since `*arguments` would allocate, and fail on a full heap."""
        global under_way
        under_way = False


def stored() -> "dict[str, Any]":
    """The settings that run, or that were meant to."""
    return supervisor.plan.stored if supervisor.plan else store.decode(supervisor.files.settings)


def own_family() -> "Any":
    """The user's own family, if the board has one."""
    global _own
    if supervisor.files.family and not _own:
        from cellwarden.settings.own_family import OwnFamily

        try:
            _own = OwnFamily(supervisor.files.family.decode(), stored_files.FAMILY_PATH)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError("%s cannot be used: %s" % (stored_files.FAMILY_PATH, error))
    return _own


def plan() -> Plan:
    """The plan that runs. After a start from the plan's file, all of it but the arrays is still to be made."""
    if not supervisor.running:
        raise OSError("not protecting: " + supervisor.problem)
    if not supervisor.plan:
        supervisor.files.forget_legend()  # it would only take up heap beside the new one
        with Planning(stored()) as arguments:
            made = Plan(*arguments)
        made.table, made.scan.words = supervisor.table, made.scan.words[:]  # its first two arrays stay to hold gaps
        supervisor.adopt(supervisor.plan or made)  # a callback may have changed the settings meanwhile
    assert supervisor.plan
    return supervisor.plan


class Planning:
    """A `with` block in which to make the plan for these settings. It gives the arguments of `Plan`.

    It is no function, since making a plan is the deepest work on a board, and each call around it takes stack.
    """

    def __init__(self, wanted: "dict[str, Any]", earlier: "dict[str, Any] | None" = None) -> None:
        self._wanted, self._earlier, self._usual_threshold = wanted, earlier, gc.threshold()

    def __enter__(self) -> "tuple[Board, dict[str, Any], int | None, Any, Any]":
        try:
            # What lasts must not lie scattered among garbage, or the heap is left without room for the next arrays.
            running = supervisor.plan
            families.forget_all_but(running and running.settings.family, _own and _own.base)
            gc.collect()
            share = _GARBAGE_SHARE if supervisor.running else _STARTING_GARBAGE_SHARE
            gc.threshold(max(gc.mem_free() // share, _LEAST_GARBAGE_BYTES))
            wanted, own = self._wanted, own_family()
            assert supervisor.board
            board = (
                running.scan.board
                if running
                else Board(json.loads(supervisor.files.board_file()), supervisor.board.chip)
            )
            family = parts.find(wanted["part"], own)[1]
            cells = sel_pins.read(board, family, wanted.get("cells")) if sel_pins.choose_cells(board, family) else None
            return board, wanted, cells, own, self._earlier
        except BaseException:
            gc.threshold(self._usual_threshold)
            raise

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        gc.threshold(self._usual_threshold)


def start() -> None:
    """Run on the stored settings, for which there is no plan yet."""
    with Planning(stored()) as arguments:
        new = Plan(*arguments)
    apply(new)


def apply(new: Plan) -> None:
    """Run on this plan, with the trips and the timers carried over. If it is refused, nothing changes."""
    if not supervisor.running:
        words, trips = new.new_sensing_array(), supervisor.port.kept()
        supervisor.complete(lambda: _begin(new, words, trips, supervisor.port.reset_cause))
        return
    old = plan()
    places = handover.match(old.statuses, new.statuses)
    same_scan = old.settings.family is new.settings.family and old.settings.cells == new.settings.cells
    same_scan = same_scan and old.scan.slots == new.scan.slots  # `unwatched_cells` takes one out
    dropped = _dropped_trips(old, new, same_scan)
    in_the_way = supervisor.table[table_layout.STATE] & dropped
    try:
        if not in_the_way:
            in_the_way = _swap_rules(old, new, places, dropped) if same_scan else _restart(new, places, dropped)
    finally:
        (old if supervisor.plan is new else new).retire()
        supervisor.port.forget_old_arrays()
    if in_the_way & _CELL_TRIPS and new.settings.cells < old.settings.cells:
        raise ValueError("cells: a cell has tripped, so none is dropped here; use `cellwarden flash --cells`")
    if in_the_way:
        name = status_names(in_the_way, old.settings.family.STATUSES)[0]
        raise ValueError("%s is active, and these settings would drop it: clear its cause first" % name)


def post(source: int, value: float) -> None:
    """Have the tick set an engine input, and wait for it and for the event that follows."""
    sensing = supervisor.words
    sensing[layout.SENSING_POSTED_VALUE] = engine.ZERO + micro(value)
    sensing[layout.SENSING_POSTED_INPUT] = source
    for _ in range(100):
        supervisor.port.let_tick_run()
        if not (sensing[layout.SENSING_POSTED_INPUT] or sensing[layout.SENSING_PENDING_EVENT]):
            return
    raise OSError("the tick has stopped: reset the board")


def _dropped_trips(old: Plan, new: Plan, same_scan: bool) -> int:
    """The bits of the statuses that the new plan could not keep."""
    dropped = _CELL_TRIPS if new.settings.cells < old.settings.cells else 0
    for place, name in enumerate(STATUSES + old.settings.family.STATUSES):
        starts_clear = name == "overcharge" and new.settings.family.DRIVES_FUSE and not same_scan
        if (name not in new.statuses or starts_clear) and name != "power_down":  # that comes with overdischarge
            dropped |= 1 << place
    return dropped & supervisor.table[table_layout.STATUS_BITS]


def _restart(new: Plan, places: "array[int]", dropped: int) -> int:
    """Start the scan anew, with the gates off. Gives those `dropped` trips that are active, and then does not."""
    gc.collect()
    new_words = new.new_sensing_array()
    # If the heap or the stack is too full for a port's start, this fails while nothing has changed.
    [bytearray(size) for size in _RESTART_BYTES]
    supervisor.require_stack(_RESTART_CALLS)
    old_table, old_words, port, in_the_way = supervisor.table, supervisor.words, supervisor.port, 0

    def replace() -> None:
        """After a Ctrl-C this begins again. The old table has stood still, so each try puts the same into the new."""
        nonlocal in_the_way
        if supervisor.running and supervisor.plan is not new:  # the old tick still runs
            port.pause(layout.STALL_NEW_SETTINGS)
        in_the_way = old_table[table_layout.STATE] & dropped  # it may have tripped just now
        if in_the_way:
            port.resume()
            return
        handover.carry_gated_timers(old_table, new.table, places, old_words[layout.SENSING_US_SINCE_STEP])
        for word in range(layout.SENSING_GUARD + layout.GUARD_MEAN, layout.FIRST_SLOT):  # the board stays as warm
            new_words[word] = old_words[word]
        _begin(new, new_words, kept_trips.of_table(old_table), "new settings")

    supervisor.complete(replace)
    return in_the_way


def _begin(new: Plan, words: "array[int]", trips: kept_trips.KeptTrips, cause: str) -> None:
    try:
        supervisor.begin(new.table, words, trips, cause, new)
    except Exception as error:
        supervisor.give_up(error)
        raise


def _swap_rules(old: Plan, new: Plan, places: "array[int]", dropped: int) -> int:
    """Put the new rules in place between two ticks. Gives those `dropped` trips that are active, and then does not.

    Of the running sensing array, those words change in which the two plans differ.
    """
    before, after = old.scan.words, new.scan.words
    changes = array("i", (layout.SENSING_TABLE_ADDRESS, addressof(new.table)))  # a place and its value, in turn
    for place in range(len(after)):
        if after[place] != before[place]:
            changes.extend(array("i", (place, after[place])))
    for slot in new.scan.slots.values():  # have each reading scaled and checked anew
        changes.extend(array("i", (slot + layout.SLOT_SCALED_SMOOTH, table_layout.FOREVER)))
        changes.extend(array("i", (slot + layout.SLOT_CHECKED_VALUE, 0)))
    handover.prepare(supervisor.table, new.table)
    _await_tick(supervisor.words)  # the swap then has the whole gap before the next one
    return _swap(new, places, changes, dropped)


@micropython.native  # neither a Ctrl-C nor a callback can come between its lines
def _swap(new: Plan, places: "array[int]", changes: "array[int]", dropped: int) -> int:
    lock = machine.disable_irq()
    try:
        supervisor.words[layout.SENSING_IS_LOCKED] = 1
        in_the_way = supervisor.table[table_layout.STATE] & dropped
        if not in_the_way:
            handover.carry_over(supervisor.table, new.table, places)
            _change_words(supervisor.words, changes, len(changes))
            supervisor.adopt(new)
    finally:
        supervisor.words[layout.SENSING_IS_LOCKED] = 0
        machine.enable_irq(lock)
    return in_the_way


@micropython.viper
def _change_words(sensing: ptr32, changes: ptr32, length: int) -> object:
    at = 0
    while at != length:
        place = changes[at]
        at += 1
        sensing[place] = changes[at]
        at += 1
    return None


def _await_tick(sensing: "array[int]") -> None:
    before, began = sensing[layout.SENSING_UPTIME_US], time.ticks_us()
    while sensing[layout.SENSING_UPTIME_US] == before and time.ticks_diff(time.ticks_us(), began) < 1000:
        pass
