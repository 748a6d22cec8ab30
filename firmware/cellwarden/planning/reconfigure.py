"""Put a new plan in place while the tick runs.

Making the plan has altered nothing, so until here a refusal, a Ctrl-C or a full heap leaves the old settings in force.
What follows the last check always runs to its end.
"""

import gc
import sys
import time
from array import array

import machine
from uctypes import addressof

from cellwarden import engine, supervisor, table_layout
from cellwarden.board import layout
from cellwarden.planning import Planned, gaps, handover, new_sensing_array
from cellwarden.ports import kept_trips
from cellwarden.rules import STATUSES

if sys.implementation.name != "micropython":  # pragma: no branch (coverage runs under CPython)
    from cellwarden.cpython import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board.legend import Legend

_RESTART_BYTES = (1500,) * 2 + (500,) * 6  # gaps in the heap: for an ESP32's words and their copy, and all else
_RESTART_CALLS = 14  # 2.9 kB of stack on an RP2040, where a restart takes 2.1
_LONGEST_TICKS_US = 2000  # two, at the slowest rate
_CELL_TRIPS = 1 << STATUSES.index("overcharge") | 1 << STATUSES.index("overdischarge")


def apply(new: Planned) -> None:
    """Run on this plan, with the trips and the timers carried over. If it is refused, nothing changes."""
    if not supervisor.running:
        words, trips = new_sensing_array(new), supervisor.port.kept()
        trips.causes, supervisor.kept_causes = supervisor.kept_causes or trips.causes, None
        supervisor.complete(lambda: _begin(new, words, trips, supervisor.port.reset_cause))
        return
    old, old_table, old_words = supervisor.legend, supervisor.table, supervisor.planned_words
    assert old and old_words
    places = handover.match(old.latches, new.legend.latches)
    same_scan = old.family == new.legend.family and old.cells == new.legend.cells
    same_scan = same_scan and old.slots == new.legend.slots  # `unwatched_cells` takes one out
    dropped = _dropped_trips(old, new, same_scan)
    in_the_way = old_table[table_layout.STATE] & dropped
    try:
        if not in_the_way:
            in_the_way = _swap_rules(old_words, new, places, dropped) if same_scan else _restart(new, places, dropped)
    finally:
        if supervisor.table is new.table:
            gaps["table"], gaps["words"] = old_table, old_words
        supervisor.port.forget_old_arrays()
    if in_the_way & _CELL_TRIPS and new.settings.cells < old.cells:
        raise ValueError("cells: a cell has tripped, so none is dropped here; use `cellwarden flash --cells`")
    if in_the_way:
        name = old.names[len(bin(in_the_way & -in_the_way)) - 3]
        raise ValueError("%s is active, and these settings would drop it: clear its cause first" % name)


def _dropped_trips(old: "Legend", new: Planned, same_scan: bool) -> int:
    """The bits of the statuses that the new plan could not keep."""
    dropped = _CELL_TRIPS if new.settings.cells < old.cells else 0
    for place, name in enumerate(old.names[: engine.BOARD_TRIPS_SHIFT]):
        starts_clear = name == "overcharge" and new.settings.family.DRIVES_FUSE and not same_scan
        if (name not in new.legend.latches or starts_clear) and name != "power_down":  # that comes with overdischarge
            dropped |= 1 << place
    return dropped & supervisor.table[table_layout.STATUS_BITS]


def _restart(new: Planned, places: "array[int]", dropped: int) -> int:
    """Start the scan anew, with the gates off. Gives those `dropped` trips that are active, and then does not."""
    gc.collect()
    gaps["sensing"].clear()  # unlike other objects, a list gives its room back at once
    new_words = new_sensing_array(new)
    # If the heap or the stack is too full for a port's start, this fails while nothing has changed.
    [bytearray(size) for size in _RESTART_BYTES]
    supervisor.require_stack(_RESTART_CALLS)
    old_table, old_words, port, in_the_way = supervisor.table, supervisor.words, supervisor.port, 0

    def replace() -> None:
        """After a Ctrl-C this begins again. The old table has stood still, so each try puts the same into the new."""
        nonlocal in_the_way
        if supervisor.running and supervisor.table is not new.table:  # the old tick still runs
            port.pause(layout.STALL_NEW_SETTINGS)
        in_the_way = old_table[table_layout.STATE] & dropped  # it may have tripped just now
        if in_the_way:
            port.resume()
            return
        handover.carry_gated_timers(old_table, new.table, places, old_words[layout.SENSING_US_SINCE_STEP])
        for word in range(layout.SENSING_GUARD + layout.GUARD_MEAN, layout.RAW_RING):  # the board stays as warm
            new_words[word] = old_words[word]
        kept = kept_trips.new_words()
        kept_trips.pack(old_table, False, kept)
        trips = kept_trips.KeptTrips(kept)
        trips.causes = old_words[layout.CAUSES : layout.FIRST_SLOT]
        _begin(new, new_words, trips, "new settings")

    supervisor.complete(replace)
    return in_the_way


def _begin(new: Planned, words: "array[int]", trips: kept_trips.KeptTrips, cause: str) -> None:
    try:
        supervisor.begin(new.table, words, trips, cause, new)
    except Exception as error:
        supervisor.give_up(error)
        raise


def _swap_rules(before: "array[int]", new: Planned, places: "array[int]", dropped: int) -> int:
    """Put the new rules in place between two ticks. Gives those `dropped` trips that are active, and then does not.

    Of the running sensing array, those words change in which the two plans differ.
    """
    after = new.words
    changes = array("i", (layout.SENSING_TABLE_ADDRESS, addressof(new.table)))  # a place and its value, in turn
    for place in range(len(after)):
        if after[place] != before[place]:
            changes.extend(array("i", (place, after[place])))
    for ring in (layout.BRIEF_RING, layout.LONG_RING):
        if after[ring + layout.RING_SAMPLE_US] != before[ring + layout.RING_SAMPLE_US]:  # it begins again
            changes.extend(array("i", (ring + layout.RING_NEXT, 0, ring + layout.RING_IS_FULL, 0)))
            changes.extend(array("i", (ring + layout.RING_US_LEFT, 0)))
    for slot in new.legend.slots.values():  # have each reading scaled and checked anew
        changes.extend(array("i", (slot + layout.SLOT_SCALED_SMOOTH, table_layout.FOREVER)))
        changes.extend(array("i", (slot + layout.SLOT_CHECKED_VALUE, 0)))
    handover.prepare(supervisor.table, new.table)
    _await_tick(supervisor.words)  # the swap then has the whole gap before the next one
    return _swap(new, places, changes, dropped)


@micropython.native  # neither a Ctrl-C nor a callback can come between its lines
def _swap(new: Planned, places: "array[int]", changes: "array[int]", dropped: int) -> int:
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
    """One that leaves no event to record, since the cause of a trip is found in the table that has tripped."""
    before, began = sensing[layout.SENSING_UPTIME_US], time.ticks_us()
    while sensing[layout.SENSING_UPTIME_US] == before or sensing[layout.SENSING_PENDING_EVENT]:
        if time.ticks_diff(time.ticks_us(), began) >= _LONGEST_TICKS_US:
            return
