"""The stages of the tick that follow the mean current, and find what the board itself cannot carry.

They stand outside the engine's rules, so they take none of a family's room. Their trips are the bits BOARD_TRIPS of the
engine's STATE, which `sensing.py` turns for them. `board/limits.py` works their limits out. `guard` points at their
words, which `board/layout.py` draws.
"""

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.cpython import inline, ptr32

_MEAN_TICKS_SHIFT = 8  # the engine's MEAN_US is 256 ticks
_FIRST_HEAT_SHIFT = 2  # HEAT_SHIFT is made in two steps, so that the product fits a word
_DEAD_BAND = 50  # microvolts. A smaller change of the mean is not worth a step of the engine
_LOAD_GONE_BELOW = engine.ZERO + 1_000_000  # VM, with DO off
_CHARGER_GONE_ABOVE = engine.ZERO - 100_000  # and with CO off
_COOLED_SHIFT = 2  # a quarter of the heat must be gone for a release, which takes a third of a second
_DOUBT_STEP = 8  # for each disagreement. A moment without a clear current takes one off
_MOST_DOUBT = 4 * _DOUBT_STEP


@inline
def time_short(sensing: ptr32, table: ptr32, guard: ptr32) -> int:
    """VINI has moved. Gives the gate to cut, if that has been a short for the board for long enough."""
    to_cut = 0
    if table[engine.VINI] < guard[layout.GUARD_SHORT_ABOVE] and table[engine.VINI] > guard[layout.GUARD_SHORT_BELOW]:
        guard[layout.GUARD_SHORT_US] = 0
    else:
        gate = engine.DO_OFF
        longest_us = guard[layout.GUARD_DISCHARGE_SHORT_US]
        if table[engine.VINI] <= engine.ZERO:
            gate = engine.CO_OFF
            longest_us = guard[layout.GUARD_CHARGE_SHORT_US]
        if sensing[layout.SENSING_GATES_TO_CUT] & gate:
            guard[layout.GUARD_SHORT_US] = 0
        elif guard[layout.GUARD_SHORT_US] > longest_us:
            guard[layout.GUARD_HEAT] = guard[layout.GUARD_HEAT_LIMIT]
            guard[layout.GUARD_RETRIES] = 0
            to_cut = gate
        else:  # have VINI count as moved in the next tick too
            guard[layout.GUARD_SHORT_US] += sensing[layout.SENSING_ELAPSED_US]
            sensing[guard[layout.GUARD_VINI_SLOT] + layout.SLOT_SCALED_SMOOTH] = table_layout.FOREVER
    return to_cut


@inline
def follow_mean(table: ptr32, guard: ptr32, vini_slot: ptr32, quarters: int, ticks: int) -> None:
    """Take in the sum of VINI in so many ticks, in quarters of a count."""
    guard[layout.GUARD_MEAN] += quarters - (ticks * guard[layout.GUARD_MEAN] >> _MEAN_TICKS_SHIFT)
    scaled = (guard[layout.GUARD_MEAN] >> layout.MEAN_SHIFT) * vini_slot[layout.SLOT_GAIN]
    mean = vini_slot[layout.SLOT_OFFSET] + (scaled >> vini_slot[layout.SLOT_SHIFT])
    if mean > table[engine.MEAN] + _DEAD_BAND or mean < table[engine.MEAN] - _DEAD_BAND:
        table[engine.MEAN] = mean
        table[table[table_layout.QUEUED]] = engine.MEAN
        table[table_layout.QUEUED] += 1


@inline
def judge_mean(sensing: ptr32, table: ptr32, guard: ptr32, vini_slot: ptr32, ticks: int) -> int:
    """On a board with a rating: gives the gates whose trips are to set, or to clear."""
    # Which gates could come back, since VM shows nothing that would draw a current through them?
    idle = engine.DO_OFF if table[engine.VM] < _LOAD_GONE_BELOW else 0
    if table[engine.VM] > _CHARGER_GONE_ABOVE:
        idle |= engine.CO_OFF
    counts = vini_slot[layout.SLOT_RAW] - (sensing[layout.SENSING_NO_CURRENT] >> layout.SIXTEENTHS_SHIFT)
    _compare_directions(sensing, table, guard, counts, idle)

    counts = (guard[layout.GUARD_MEAN] >> layout.MEAN_SHIFT) - sensing[layout.SENSING_NO_CURRENT]
    counts >>= layout.SIXTEENTHS_SHIFT
    gate = engine.DO_OFF
    if counts < 0:
        gate = engine.CO_OFF
        counts = 0 - counts
    if table[engine.SHORT_LATCH] > engine.ZERO and not table[table_layout.SHORT_TIMER]:  # no rule hears of this short
        gate = engine.DO_OFF
        counts = layout.FULL_SCALE
    off = table[table_layout.OUTPUTS] & engine.BOTH_GATES
    if off & gate:  # the mean lags behind a gate that has gone off
        counts = 0
    _add_heat(guard, counts, ticks, off)

    heat = guard[layout.GUARD_HEAT]
    limit = guard[layout.GUARD_HEAT_LIMIT]
    diode_heat = guard[layout.GUARD_DIODE_HEAT]
    turning: int = table[table_layout.STATE] >> engine.BOARD_TRIPS_SHIFT
    if counts and (heat == limit or diode_heat > guard[layout.GUARD_DIODE_HEAT_LIMIT]):
        guard[layout.GUARD_RETRIES] = 0 if heat == limit else 1
        turning = gate & (turning ^ -1)
    elif heat > limit - (limit >> _COOLED_SHIFT) or diode_heat > guard[layout.GUARD_DIODE_HEAT_LIMIT] >> 1:
        turning = 0
    elif not guard[layout.GUARD_RETRIES]:  # a diode's current comes back by itself: it may release the other FET
        turning &= idle
    return turning


@inline
def _add_heat(guard: ptr32, counts: int, ticks: int, off: int) -> None:
    """Heat builds up above the steady current, and runs off below it. With a gate `off`, a diode has the current."""
    heat = counts * counts - guard[layout.GUARD_STEADY_SQUARE] >> _FIRST_HEAT_SHIFT
    heat = guard[layout.GUARD_HEAT] + (heat * ticks >> layout.HEAT_SHIFT - _FIRST_HEAT_SHIFT)
    if heat > guard[layout.GUARD_HEAT_LIMIT]:
        heat = guard[layout.GUARD_HEAT_LIMIT]
    guard[layout.GUARD_HEAT] = heat if heat > 0 else 0
    heat = guard[layout.GUARD_DIODE_HEAT] + ((counts if off else 0) - guard[layout.GUARD_DIODE_COUNTS]) * ticks
    guard[layout.GUARD_DIODE_HEAT] = heat if heat > 0 else 0


@inline
def _compare_directions(sensing: ptr32, table: ptr32, guard: ptr32, vini_counts: int, idle: int) -> None:
    """A current gives VINI and VM the same sign. If they keep differing, the sensor is bad until its cause is gone."""
    error = guard[layout.GUARD_ERROR_COUNTS]
    vm_counts = sensing[guard[layout.GUARD_VM_SLOT] + layout.SLOT_RAW] - guard[layout.GUARD_NO_VM]
    gate = 0  # of the direction that VM shows against VINI
    if vm_counts > error and vini_counts + error < 0:
        gate = engine.DO_OFF
    elif vini_counts > error and vm_counts + error < 0:
        gate = engine.CO_OFF

    bad = sensing[layout.SENSING_BAD_CHANNELS]
    if bad & layout.BAD_DIRECTION:
        if not gate and idle & guard[layout.GUARD_DOUBTED_GATE]:
            guard[layout.GUARD_DOUBT] = 0
            bad ^= layout.BAD_DIRECTION
    elif gate & (sensing[layout.SENSING_GATES_TO_CUT] ^ -1):
        guard[layout.GUARD_DOUBTED_GATE] = gate
        guard[layout.GUARD_DOUBT] += _DOUBT_STEP
        if guard[layout.GUARD_DOUBT] >= _MOST_DOUBT:
            bad ^= layout.BAD_DIRECTION
    elif vini_counts > error or vini_counts + error < 0:
        guard[layout.GUARD_DOUBT] = 0
    elif guard[layout.GUARD_DOUBT]:
        guard[layout.GUARD_DOUBT] -= 1

    if bad != sensing[layout.SENSING_BAD_CHANNELS]:
        sensing[layout.SENSING_BAD_CHANNELS] = bad
        is_bad = bad & ~layout.BAD_TH | sensing[layout.SENSING_OPEN_TAPS]
        table[engine.BAD_SENSOR] = engine.ZERO + layout.HIGH_LEVEL if is_bad else engine.ZERO
        table[table[table_layout.QUEUED]] = engine.BAD_SENSOR
        table[table_layout.QUEUED] += 1
