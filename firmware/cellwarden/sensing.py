"""The part of the tick that every port shares: readings in, the engine's step, pin levels out.

A port takes three readings per tick: the two direct channels (the current input first) and the
scanned one. This filters and scales them, checks the sensors, steps the engine and chooses the
next channel. `scan.py` builds the array that it works on:

    header   the fields below
    slots    one per channel: the fields from RAW to NEXT
    pins     (line, engine input, GPIO, pulled up) for each digital input, then 0
    lines    (engine output, line) for each plain output, then 0
    history  two rings of current samples: one fills while the other keeps the last trip
    events   a ring of EVENT_COUNT records

A line is a bit in the port's word of pin levels.
"""

import sys

from cellwarden.engine import restart, step

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32, uint

# The engine's indices again, because `const` folds only inside its own module.
_ZERO = const(1 << 28)
_WAIT = const(1)
_STATE = const(3)
_DIRTY = const(5)
_QUEUED = const(8)
_OUTPUTS = const(9)
_BALANCE = const(10)
_CELLS_END = const(12)
_VINI = const(24)
_VM = const(25)
_TH = const(29)
_BAD_SENSOR = const(35)
_BAD_THERMISTOR = const(36)
_CELL = const(38)
_FAULT = const(64)

# From the port.
ELAPSED = const(0)
DIGITAL = const(1)
OWED = const(2)  # time that the engine has not been told of; the RP2040's port may make it negative
# To the port.
FAST = const(3)  # the slots to read; 0 on a board without inputs
SECOND = const(4)
SCANNED = const(5)
LEVELS = const(6)
BYPASS = const(7)
WARMING = const(8)  # scans to go before the engine runs; the gates are off meanwhile
# Its own.
MICROS = const(9)
NEWS = const(10)  # the kind of event that the next tick must record
LAST_DIGITAL = const(11)
POST = const(12)  # an engine input that the REPL wants set to POST_VALUE
LINES = const(13)
CURSOR = const(14)
BAD = const(15)  # a bit per slot that is out of bounds
TAPS = const(16)  # a bit per cell that looks like the high side of an open tap
THERMISTOR = const(17)
THERMISTOR_AGE = const(18)
THERMISTOR_POWER = const(19)
BYPASS_SHIFT = const(20)  # the first bypass line
BYPASS_LINES = const(21)
SHORT = const(22)  # the short-circuit level, in counts
SHORT_START = const(23)  # the level at which its timer starts
SHOWN = const(24)  # the statuses and outputs that were last published
FINE_VM = const(25)  # VM's slot, if COARSE_VM takes over above its HIGH
COARSE_VM = const(26)
PORT = const(27)  # PORT_SIZE words for the port
PORT_SIZE = const(25)
SECONDS = const(PORT + PORT_SIZE)
POST_VALUE = const(SECONDS + 1)
LATE_TICKS = const(SECONDS + 2)
LONGEST_GAP = const(SECONDS + 3)
STALLS = const(SECONDS + 4)
STALL_GAP = const(SECONDS + 5)  # a longer gap between ticks is a stall
LAST_STALL = const(SECONDS + 6)
BAD_RAW = const(SECONDS + 7)
PIN_LIST = const(SECONDS + 8)
LINE_LIST = const(SECONDS + 9)
EVENTS = const(SECONDS + 10)
EVENT_SIZE = const(SECONDS + 11)
EVENTS_SEEN = const(SECONDS + 12)
REPORTED = const(SECONDS + 13)  # statuses and gates in the last event
HISTORY = const(SECONDS + 14)
HISTORY_AT = const(SECONDS + 15)
KEPT_HISTORY = const(SECONDS + 16)
KEPT_AT = const(SECONDS + 17)
KEPT_EVENT = const(SECONDS + 18)  # EVENTS_SEEN after the trip that KEPT_HISTORY belongs to
TAP_HIGH = const(SECONDS + 19)  # a cell this high, with a neighbour TAP_SPLIT lower, is an open tap
TAP_SPLIT = const(SECONDS + 20)
HEAD_SIZE = const(SECONDS + 21)

# A slot.
RAW = const(0)
SMOOTH = const(1)  # filtered, in sixteenths of a count
VALUE = const(2)
GAIN = const(3)
SHIFT = const(4)
OFFSET = const(5)
LOW = const(6)  # the readings that are believed
HIGH = const(7)
TARGET = const(8)  # the engine input, if any
SENT = const(9)  # SMOOTH when VALUE was worked out
SELECT = const(10)  # its GPIO, until the port puts its own word for that ADC input here
ADDRESS = const(11)  # the multiplexer's lines
UNPAUSED = const(12)  # the cells that may be bypassed while this is measured
BAD_BIT = const(13)
BELOW = const(14)  # for a cell, its neighbours' slots
ABOVE = const(15)
NEXT = const(16)
SLOT_SIZE = const(17)

PIN_SIZE = const(4)

BAD_MUX = const(3 << 16)  # the cells have bits 0 to 15
BAD_VM = const(1 << 18)
BAD_CTL = const(1 << 19)
BAD_TH = const(1 << 20)

CHANGED = const(1)
STARTED = const(2)
STALLED = const(3)
EVENT_COUNT = const(32)
EVENT_HEAD = const(12)
HISTORY_SIZE = const(64)

TICK_US = const(250)
_LATE_US = const(375)
_MUX_SETTLING_US = const(125)
_QUIET_TICKS = const(1000)
_JUMP_BITS = const(8)  # a change of eight counts is no noise, so it bypasses the filter
_DEAD_BAND_BITS = const(5)  # a change of less than one count is not worth a step of the engine
_THERMISTOR_ON_US = const(625)  # it is read one tick later: 1 ms in all
_THERMISTOR_PERIOD_US = const(512_000 - 125)
_CURRENT_TRIPS = const(0b1111000)


@micropython.viper
def sense(sensing: object, table: object) -> int:
    """One tick, once the port has filled in its readings. Nonzero if a latch may have changed."""
    s = ptr32(sensing)
    t = ptr32(table)
    base = uint(s)
    changed = int(s[NEWS])
    if changed:
        _publish(sensing, table)
    elapsed = s[ELAPSED]
    s[MICROS] = s[MICROS] + elapsed
    while s[MICROS] >= 1_000_000:
        s[MICROS] = s[MICROS] - 1_000_000
        s[SECONDS] = s[SECONDS] + 1
    end = SCANNED + 1
    if elapsed < _MUX_SETTLING_US:  # the tick after a late one comes early
        end = SCANNED
    elif elapsed > _LATE_US:
        _late(sensing)

    # Filter, and scale what has moved. The direct channels go straight to the engine.
    moved = t[_DIRTY]
    queued = t[_QUEUED]
    slot = s
    at = FAST if s[FAST] else end
    while at ^ end:
        slot = ptr32(base + (s[at] << 2))
        value = slot[RAW] << 4
        change = value - slot[SMOOTH]
        if not (change + (1 << _JUMP_BITS - 1)) >> _JUMP_BITS:
            value = slot[SMOOTH] + ((change + 2) >> 2)
        slot[SMOOTH] = value
        if (value - slot[SENT] + (1 << _DEAD_BAND_BITS - 1)) >> _DEAD_BAND_BITS:
            slot[SENT] = value
            slot[VALUE] = slot[OFFSET] + ((value * slot[GAIN]) >> slot[SHIFT])
            if at ^ SCANNED:
                t[slot[TARGET]] = slot[VALUE]
                moved = 1
        at += 1

    if s[FAST] and end ^ SCANNED:
        # Check the scanned channel, and keep a doubtful reading from the engine.
        value = slot[VALUE]
        bit = slot[BAD_BIT]
        bad = s[BAD] | bit
        if ((slot[RAW] - slot[LOW]) | (slot[HIGH] - slot[RAW])) >> 16:
            s[BAD_RAW] = slot[RAW]
        else:
            bad ^= bit
            at = slot[TARGET]
            if at and t[at] ^ value and not bad & BAD_MUX:
                t[at] = value
                t[queued] = at
                queued += 1
        taps = (s[TAPS] | bit) ^ bit
        if value >= s[TAP_HIGH]:
            value -= s[TAP_SPLIT]
            if s[slot[BELOW] + VALUE] < value or s[slot[ABOVE] + VALUE] < value:
                taps |= bit
        if (bad ^ s[BAD]) | (taps ^ s[TAPS]):
            s[BAD] = bad
            s[TAPS] = taps
            t[_BAD_SENSOR] = _ZERO + 1_000_000 if (bad | taps) & (BAD_TH - 1) else _ZERO
            t[_BAD_THERMISTOR] = _ZERO + 1_000_000 if bad & BAD_TH else _ZERO
            t[queued] = _BAD_SENSOR
            t[queued + 1] = _BAD_THERMISTOR
            queued += 2

        # Choose the next one. The thermistor steps in for one slot, and is powered only for that.
        at = s[s[CURSOR] + NEXT]
        if s[THERMISTOR]:
            value = s[THERMISTOR_AGE] + elapsed
            if not s[LINES] & s[THERMISTOR_POWER]:
                if value >= _THERMISTOR_PERIOD_US:
                    s[LINES] = s[LINES] | s[THERMISTOR_POWER]
                    value = 0
            elif s[SCANNED] == s[THERMISTOR]:
                s[LINES] = s[LINES] ^ s[THERMISTOR_POWER]
            elif value >= _THERMISTOR_ON_US:
                at = s[THERMISTOR]
            s[THERMISTOR_AGE] = value
        if at ^ s[THERMISTOR]:
            s[CURSOR] = at
        s[SCANNED] = at

    if s[FINE_VM]:
        slot = ptr32(base + (s[FINE_VM] << 2))
        coarse = ptr32(base + (s[COARSE_VM] << 2))
        coarse[LOW] = 0  # a charger may hold both ranges at their bottom
        if slot[RAW] > slot[HIGH]:
            coarse[LOW] = slot[LOW]
            value = coarse[VALUE]
            if value < slot[VALUE]:
                value = slot[VALUE]
            moved |= t[_VM] ^ value
            t[_VM] = value
    if s[DIGITAL] ^ s[LAST_DIGITAL]:
        s[LAST_DIGITAL] = s[DIGITAL]
        pin = ptr32(base + (s[PIN_LIST] << 2))
        while pin[0]:
            value = _ZERO + 1_000_000 if s[DIGITAL] & pin[0] else _ZERO
            at = pin[1]
            if t[at] ^ value:
                t[at] = value
                t[queued] = at
                queued += 1
            pin = ptr32(uint(pin) + (PIN_SIZE << 2))
    if s[POST]:
        t[s[POST]] = s[POST_VALUE]
        t[queued] = s[POST]
        queued += 1
        s[POST] = 0

    bypass = 0
    if not s[WARMING]:
        elapsed += s[OWED]
        if moved | (queued ^ t[_QUEUED]) or elapsed >= t[_WAIT]:
            t[_QUEUED] = queued
            if int(step(table, elapsed)):
                changed = CHANGED
                if (t[_STATE] & 0xFFFF | t[_OUTPUTS] << 16) ^ s[SHOWN]:
                    s[NEWS] = CHANGED
            elapsed = 0
        s[OWED] = elapsed
        bypass = t[_BALANCE]
    elif end ^ SCANNED:
        s[WARMING] = s[WARMING] - 1
        if not s[WARMING]:
            restart(table)
            step(table, 0)
            s[OWED] = 0
            changed = CHANGED
            s[NEWS] = STARTED
    slot = ptr32(base + (s[SCANNED] << 2))
    bypass &= slot[UNPAUSED]
    s[BYPASS] = bypass
    s[LEVELS] = s[LINES] | slot[ADDRESS] | ((bypass << s[BYPASS_SHIFT]) & s[BYPASS_LINES])
    return changed


@micropython.viper
def _late(sensing: object) -> int:
    """Count a late tick. After a stall, nobody knows what happened: start afresh, after a quiet spell."""
    s = ptr32(sensing)
    gap = s[ELAPSED]
    if s[MICROS] == gap and not s[SECONDS]:  # the first tick: this is only how long its timer took to start
        return 0
    s[LATE_TICKS] = s[LATE_TICKS] + 1
    if gap > s[LONGEST_GAP]:
        s[LONGEST_GAP] = gap
    if gap > s[STALL_GAP]:
        if not s[WARMING]:
            s[STALLS] = s[STALLS] + 1
            s[LAST_STALL] = gap
            s[NEWS] = STALLED
        s[WARMING] = _QUIET_TICKS
    return 0


@micropython.viper
def _publish(sensing: object, table: object) -> int:
    """Set the plain outputs and record an event, for the tick before: its gates could not wait."""
    s = ptr32(sensing)
    t = ptr32(table)
    kind = s[NEWS]
    s[NEWS] = 0
    outputs = t[_OUTPUTS]
    s[SHOWN] = t[_STATE] & 0xFFFF | outputs << 16
    if s[WARMING]:
        outputs |= _FAULT | 3
    lines = s[LINES] & s[THERMISTOR_POWER]
    at = s[LINE_LIST]
    while s[at]:
        if outputs & s[at]:
            lines |= s[at + 1]
        at += 2
    s[LINES] = lines

    report = (t[_STATE] & 0xFFFF) | ((outputs & 3) << 16)
    before = s[REPORTED]
    if kind == CHANGED and report == before:
        return 0
    s[REPORTED] = report
    at = s[EVENTS] + (s[EVENTS_SEEN] & (EVENT_COUNT - 1)) * s[EVENT_SIZE]
    event = ptr32(uint(s) + (at << 2))
    event[0] = kind
    event[1] = s[SECONDS]
    event[2] = s[MICROS]
    event[3] = before
    event[4] = report
    event[5] = t[_VINI]
    event[6] = t[_VM]
    event[7] = t[_TH]
    event[8] = s[BAD]
    event[9] = s[TAPS]
    event[10] = s[BAD_RAW]
    event[11] = s[LAST_STALL]
    event = ptr32(uint(event) + (EVENT_HEAD << 2))
    cells = ptr32(uint(t) + (_CELL << 2))
    at = t[_CELLS_END] - _CELL
    while at:
        at -= 1
        event[at] = cells[at]
    s[EVENTS_SEEN] = s[EVENTS_SEEN] + 1

    if kind == CHANGED and report & (before ^ 0xFFFF) & _CURRENT_TRIPS:
        at = s[HISTORY]
        s[HISTORY] = s[KEPT_HISTORY]
        s[KEPT_HISTORY] = at
        s[KEPT_AT] = s[HISTORY_AT]
        s[HISTORY_AT] = 0
        s[KEPT_EVENT] = s[EVENTS_SEEN]
    return 0
