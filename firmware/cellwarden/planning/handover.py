"""Carry what is under way from one of the engine's tables over to another, which has new settings.

A rule is the same rule in both tables if it has the same name. Its state and its timer are copied, with the clock. A
timer holds the time counted, and not the time left, so the engine's next step judges it against the new delay.
"""

import sys
from array import array

from cellwarden import engine, table_layout
from cellwarden.engine_core import restart, step, stop_timers

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32, uint

_DROPPED = const(255)


def match(old_names: "list[str]", new_names: "list[str]") -> "array[int]":
    """For each of the old latches, its place among the new, or _DROPPED. A name may occur twice."""
    unmatched: list[str | None] = list(new_names)
    places = array("i", [_DROPPED] * len(old_names))
    for old_place, name in enumerate(old_names):
        if name in unmatched:
            places[old_place] = unmatched.index(name)
            unmatched[places[old_place]] = None
    return places


def prepare(old_table: "array[int]", new_table: "array[int]") -> None:
    """Compare the inputs as they are now with the new levels, so that `carry_over` leaves the tick little to do."""
    for source in range(engine.VINI, engine.VINI + table_layout.INPUTS):
        new_table[source] = old_table[source]
    restart(new_table)
    step(new_table, 0)
    stop_timers(new_table, new_table[table_layout.EVERY])
    new_table[table_layout.HASTE], new_table[table_layout.DIRTY] = (
        new_table[table_layout.AT_START],
        new_table[table_layout.EVERY],
    )
    new_table[table_layout.WAIT] = new_table[table_layout.PUT_OFF] = new_table[table_layout.RESTLESS] = 0
    new_table[table_layout.FLIPPED] = table_layout.JUDGED_ANEW


def carry_over(old_table: "array[int]", new_table: "array[int]", places: "array[int]") -> None:
    """Make a prepared `new_table` go on where `old_table` stands. Its next step judges every rule, as a start would.

    Both must be of one family, with as many cells. No tick may run meanwhile; this allocates nothing, and has no
    branch at which a Ctrl-C or a callback could come in.
    """
    _copy_inputs(old_table, new_table)
    _copy_states(old_table, new_table, places)
    _copy_timers(old_table, new_table, places, old_table[table_layout.RUNNING] & ~table_layout.BANKS_DIRTY)
    _copy_banks(old_table, new_table)
    new_table[table_layout.OUTPUTS] = old_table[table_layout.OUTPUTS]  # these two hold until that step
    new_table[table_layout.BALANCE] = old_table[table_layout.BALANCE]


def carry_gated_timers(old_table: "array[int]", new_table: "array[int]", places: "array[int]", since_step: int) -> None:
    """For a restart with the gates off: a trip's timer that needs the gates on goes on from where it stood.

    `since_step` is the time that has passed since the old table's last step.
    """
    gated = old_table[table_layout.RUNNING] & old_table[table_layout.GATED_TIMERS] & ~old_table[table_layout.SET]
    for old_place, new_place in enumerate(places):
        if new_place != _DROPPED and not new_table[table_layout.GATED_TIMERS] >> new_place & 1:
            gated &= ~(1 << old_place)
    _copy_timers(old_table, new_table, places, gated)
    new_table[table_layout.NOW] = (old_table[table_layout.NOW] + since_step) & table_layout.CLOCK_MASK


@micropython.viper
def _copy_inputs(old_table: ptr32, new_table: ptr32) -> object:
    inputs_end = new_table[table_layout.CELLS_END]
    queued = new_table[table_layout.ALWAYS_QUEUED]
    source = engine.VINI
    while source != inputs_end:
        if new_table[source] != old_table[source]:
            new_table[source] = old_table[source]
            if source >= engine.TH:  # the others are compared in every step
                new_table[queued] = source
                queued += 1
        source += 1
    new_table[table_layout.QUEUED] = queued
    return None


@micropython.viper
def _copy_states(old_table: ptr32, new_table: ptr32, places: ptr32) -> object:
    state = old_table[table_layout.STATE] & engine.BOARD_TRIPS
    is_set = 0
    old_place = 0
    old_latch = ptr32(uint(old_table) + old_table[table_layout.LATCHES] * table_layout.WORD_BYTES)
    while old_latch[table_layout.LATCH_BIT]:
        new_place = places[old_place]
        if old_table[table_layout.STATE] & old_latch[table_layout.LATCH_BIT] and new_place != _DROPPED:
            state |= new_table[
                new_table[table_layout.LATCHES] + new_place * table_layout.LATCH_SIZE + table_layout.LATCH_BIT
            ]
            is_set |= 1 << new_place
        old_place += 1
        old_latch = ptr32(uint(old_latch) + table_layout.LATCH_SIZE * table_layout.WORD_BYTES)
    new_table[table_layout.STATE] = state
    new_table[table_layout.SET] = is_set
    return None


@micropython.viper
def _copy_timers(old_table: ptr32, new_table: ptr32, places: ptr32, latches: int) -> object:
    """Copy the clock, and the running timers of these latches of the old table."""
    new_table[table_layout.NOW] = old_table[table_layout.NOW]
    new_table[table_layout.LOAD_AWAITED_UNTIL] = old_table[table_layout.LOAD_AWAITED_UNTIL]
    old_place = 0
    while latches >> old_place:
        new_place = places[old_place]
        if latches >> old_place & 1 and new_place != _DROPPED:
            old_at = old_table[table_layout.LATCHES] + old_place * table_layout.LATCH_SIZE
            new_at = new_table[table_layout.LATCHES] + new_place * table_layout.LATCH_SIZE
            word = table_layout.LATCH_MODE
            while word != table_layout.LATCH_SIZE:
                new_table[new_at + word] = old_table[old_at + word]
                word += 1
            new_table[table_layout.RUNNING] |= 1 << new_place
        old_place += 1
    return None


@micropython.viper
def _copy_banks(old_table: ptr32, new_table: ptr32) -> object:
    old_at = old_table[table_layout.BANKS]
    new_at = new_table[table_layout.BANKS]
    latched_at = table_layout.CELL_LATCHES
    while new_at != new_table[table_layout.LATCHES] and old_at != old_table[table_layout.LATCHES]:
        old_bank = ptr32(uint(old_table) + old_at * table_layout.WORD_BYTES)
        new_bank = ptr32(uint(new_table) + new_at * table_layout.WORD_BYTES)
        new_table[latched_at] = old_table[latched_at]
        other_flags = new_table[table_layout.FLAGS] & (new_bank[table_layout.BANK_ANY] ^ -1)
        new_table[table_layout.FLAGS] = (
            other_flags | new_bank[table_layout.BANK_ANY] if old_table[latched_at] else other_flags
        )
        pending = old_bank[table_layout.BANK_PENDING]
        new_bank[table_layout.BANK_PENDING] = pending
        timer = table_layout.BANK_BEGAN_AT
        while pending:  # cell by cell
            new_bank[timer] = old_bank[timer]
            pending >>= 1
            timer += 1
        old_at += table_layout.BANK_SIZE
        new_at += table_layout.BANK_SIZE
        latched_at += 1
    return None
