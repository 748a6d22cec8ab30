"""The protection logic of every family: comparators, then delay timers, then outputs.

The engine knows no chip. It walks one array of integers, which `rules.py` builds from a family's
declarations. It imports no hardware and allocates nothing. It works only on what changed: an input
that stays between two levels costs one test, and a running timer costs nothing until it is due.

    header   the fields from NOW to CELL_LATCHES
    inputs   one value each; then, INPUTS words on, its rung; then its bit in a rung's MEMBERS
    queue    the inputs to compare in the next step
    ladders  for each input, its comparators in rising order: LEVEL MEMBERS IDLE FLAG WAKES
    banks    latches that every cell has its own copy of: TRIP RELEASE PENDING ... DEADLINES[cells]
    latches  BIT WAKES DELAY RELEASE_DELAY DEADLINE, and where their terms lie
    terms    FLAGS_TESTED FLAGS_WANTED STATE_TESTED STATE_WANTED: one AND; a condition ORs its terms
    drives   OUTPUT WHEN UNLESS

Every word stays in 0 .. 2**30, since viper's loads do not sign-extend on a 64-bit machine. So inputs
are millionths (microvolts) plus ZERO, and the clock, in microseconds, wraps at 2**30.
"""

import sys

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

ZERO = const(1 << 28)
FOREVER = const(1 << 29)
_CLOCK = const((1 << 30) - 1)

# Header: what changes while running.
NOW = const(0)
WAIT = const(1)  # no timer is due sooner than this
FLAGS = const(2)  # a bit per comparator
STATE = const(3)  # a bit per status or helper
RUNNING = const(4)  # a bit per latch whose timer runs
DIRTY = const(5)  # a bit per latch that must be looked at again
HASTE = const(6)  # latches that may skip their delay in this step
AGE = const(7)  # how long the short-circuit level had been passed when it was sampled
QUEUED = const(8)  # the end of the queue
OUTPUTS = const(9)
BALANCE = const(10)  # a bit per bypassed cell
# Header: what the settings fix.
ALWAYS_QUEUED = const(11)
CELLS_END = const(12)
RATIO = const(13)  # the share of VDD in SHARE, in 32768ths
BANKS = const(14)
LATCHES = const(15)
DRIVES = const(16)
AT_START = const(17)  # latches that apply at once on start
FINE = const(18)  # the short circuit's timer, which AGE back-dates
ALL_CELLS = const(19)
CELL_LATCHES = const(20)  # three words, a bit per cell: overcharge, overdischarge, balance

# Inputs. The engine works out PACK (VDD - VM), SHARE (VM - ratio * VDD) and VDD.
VINI = const(24)
VM = const(25)
PACK = const(26)
SHARE = const(27)
VDD = const(28)
TH = const(29)
CTL = const(30)
CTLC = const(31)
CTLD = const(32)
PSI = const(33)
HOLD = const(34)
BAD_SENSOR = const(35)
BAD_THERMISTOR = const(36)
SHORT_LATCH = const(37)
CELL = const(38)
INPUTS = const(30)
QUEUE = const(VINI + 3 * INPUTS)
HEAD_SIZE = const(QUEUE + INPUTS + 8)

# Outputs.
CO_OFF = const(1)
DO_OFF = const(2)
PULL_VDD = const(4)
PULL_VSS = const(8)
PSO = const(16)
FUSE = const(32)
FAULT = const(64)
BLEED = const(128)  # bypass every cell that is not overdischarged
NO_BALANCE = const(256)

# The two statuses that the engine knows by their bits.
POWER_SAVE = const(1 << 14)
SENSOR_FAULT = const(1 << 15)
BANKS_DIRTY = const(1 << 29)

_MEMBERS = const(1)  # the inputs (cells, mostly) that are at or above this rung
_IDLE = const(2)  # MEMBERS while the flag is false: none for "any above", all for "any below"
_FLAG = const(3)
_RUNG_WAKES = const(4)
RUNG_SIZE = const(5)

_RELEASE_RUNG = const(1)
_PENDING = const(2)
_ANY = const(3)
_BANK_WAKES = const(4)
_BANK_DELAY = const(5)
_BANK_RELEASE_DELAY = const(6)
_DEADLINES = const(7)
BANK_SIZE = const(_DEADLINES + 16)

_WAKES = const(1)
_DELAY = const(2)
_RELEASE_DELAY = const(3)
_DEADLINE = const(4)
_TRIP_TERMS = const(5)
_RELEASE_TERMS = const(6)
_TERMS_END = const(7)
LATCH_SIZE = const(8)


@micropython.viper
def step(table: object, elapsed: int) -> int:
    """Let `elapsed` microseconds pass and take in the queued inputs. Nonzero if a latch changed."""
    t = ptr32(table)
    t[NOW] = (t[NOW] + elapsed) & _CLOCK

    vdd = 0
    at = CELL
    while at != t[CELLS_END]:
        vdd += t[at] - ZERO
        at += 1
    t[VDD] = vdd + ZERO
    t[PACK] = vdd - t[VM] + 2 * ZERO
    t[SHARE] = t[VM] - (((vdd >> 12) * t[RATIO] + (((vdd & 4095) * t[RATIO]) >> 12)) >> 3)

    at = t[QUEUED]
    while at != QUEUE:
        at -= 1
        source = t[at]
        value = t[source]
        rung = t[source + INPUTS]  # the lowest rung above the last value
        while True:
            if value >= t[rung]:
                crossed = rung
                rung += RUNG_SIZE
            elif value < t[rung - RUNG_SIZE]:
                rung -= RUNG_SIZE
                crossed = rung
            else:
                break
            t[source + INPUTS] = rung
            before = t[crossed + _MEMBERS]
            after = before ^ t[source + 2 * INPUTS]
            t[crossed + _MEMBERS] = after
            idle = t[crossed + _IDLE]
            if before == idle or after == idle:
                t[FLAGS] = t[FLAGS] ^ t[crossed + _FLAG]
            t[DIRTY] = t[DIRTY] | t[crossed + _RUNG_WAKES]
    t[QUEUED] = t[ALWAYS_QUEUED]

    due = 0
    if elapsed >= t[WAIT]:
        due = 1
        t[WAIT] = FOREVER
        t[DIRTY] = t[DIRTY] | t[RUNNING]
    else:
        t[WAIT] = t[WAIT] - elapsed
    changed = 0
    if t[DIRTY] & BANKS_DIRTY:
        changed = int(_latch_cells(table, due))
    if t[DIRTY] | changed:
        changed = int(_settle(table, changed))
    return changed


@micropython.viper
def restart(table: object) -> int:
    """Stop every timer, and have the next step judge all inputs as a chip that has just started."""
    t = ptr32(table)
    at = t[ALWAYS_QUEUED]
    source = TH
    while source != t[CELLS_END]:
        t[at] = source
        at += 1
        source += 1
    t[QUEUED] = at
    bank = t[BANKS]
    while bank != t[LATCHES]:
        t[bank + _PENDING] = 0
        bank += BANK_SIZE
    t[RUNNING] = 0
    t[HASTE] = t[AT_START]
    t[DIRTY] = _CLOCK
    return 0


def restore(t: "array[int]", state: int, overcharged: int, overdischarged: int) -> None:
    """Put earlier trips into a new table: those statuses that its family has."""
    declared = 0
    latch = t[LATCHES]
    while t[latch]:
        declared |= t[latch]
        latch += LATCH_SIZE
    t[STATE] = state & declared & 0xFFFF
    if t[BANKS] != t[LATCHES]:
        for place, cells in enumerate((overcharged, overdischarged)):
            cells &= t[ALL_CELLS]
            if state >> place & 1 and not cells:  # it is not known which cell it was
                cells = t[ALL_CELLS]
            t[CELL_LATCHES + place] = cells
            if cells:
                t[FLAGS] |= t[t[BANKS] + place * BANK_SIZE + _ANY]


@micropython.viper
def _latch_cells(table: object, due: int) -> int:
    """Time each cell's own latches, all cells at once as bits. Nonzero if one changed."""
    t = ptr32(table)
    t[DIRTY] = t[DIRTY] ^ BANKS_DIRTY
    changed = 0
    running = 0
    slot = CELL_LATCHES
    bank = t[BANKS]
    while bank != t[LATCHES]:
        latched = t[slot]
        at = t[bank]
        trips = t[at + _MEMBERS] ^ t[at + _IDLE]
        at = t[bank + _RELEASE_RUNG]
        releases = (t[at + _MEMBERS] ^ t[at + _IDLE]) & (trips ^ _CLOCK)
        pending = (trips & (latched ^ _CLOCK)) | (releases & latched)
        begun = pending & (t[bank + _PENDING] ^ _CLOCK)
        visit = pending if due else begun
        flipped = 0
        cell = 1
        at = bank + _DEADLINES
        while visit:
            if visit & cell:
                visit ^= cell
                if begun & cell:
                    if latched & cell:
                        left = t[bank + _BANK_RELEASE_DELAY]
                    elif t[HASTE]:
                        left = 0
                    else:
                        left = t[bank + _BANK_DELAY]
                    t[at] = (t[NOW] + left) & _CLOCK
                else:
                    left = (t[at] - t[NOW]) & _CLOCK
                if (left - 1) & FOREVER:  # zero or overdue
                    flipped |= cell
                elif left < t[WAIT]:
                    t[WAIT] = left
            cell <<= 1
            at += 1
        t[bank + _PENDING] = pending ^ flipped
        running |= pending ^ flipped
        if flipped:
            changed = 1
            t[slot] = latched ^ flipped
            if latched == 0 or latched == flipped:
                t[FLAGS] = t[FLAGS] ^ t[bank + _ANY]
                t[DIRTY] = t[DIRTY] | t[bank + _BANK_WAKES]
        slot += 1
        bank += BANK_SIZE
    t[RUNNING] = (t[RUNNING] & (BANKS_DIRTY - 1)) | (BANKS_DIRTY if running else 0)
    return changed


@micropython.viper
def _settle(table: object, changed: int) -> int:
    """Look at each dirty latch, earliest declared first, until none is left. Then set the outputs."""
    t = ptr32(table)
    state = t[STATE]
    flags = t[FLAGS]
    dirty = t[DIRTY]
    latch = t[LATCHES]
    me = 1
    while dirty:
        while not dirty & me:
            me <<= 1
            latch += LATCH_SIZE
        dirty ^= me
        bit = t[latch]
        if not bit:  # past the last latch
            break

        # Trip terms come first, so nothing releases while its trip condition holds.
        term = t[latch + _TRIP_TERMS]
        end = t[latch + _TERMS_END] if state & bit else t[latch + _RELEASE_TERMS]
        while term != end:
            if not (flags ^ t[term + 1]) & t[term]:
                if not (state ^ t[term + 3]) & t[term + 2]:
                    break
            term += 4
        if state & bit:
            if term < t[latch + _RELEASE_TERMS]:
                term = end
        if term == end:
            t[RUNNING] = (t[RUNNING] | me) ^ me
            continue

        if t[RUNNING] & me:
            left = (t[latch + _DEADLINE] - t[NOW]) & _CLOCK
        else:
            if state & bit:
                left = t[latch + _RELEASE_DELAY]
            elif t[HASTE] & me:
                left = 0
            else:
                left = t[latch + _DELAY]
                if t[FINE] & me:
                    left -= t[AGE]
            t[latch + _DEADLINE] = (t[NOW] + left) & _CLOCK
        if not (left - 1) & FOREVER:  # neither zero nor overdue
            t[RUNNING] = t[RUNNING] | me
            if left < t[WAIT]:
                t[WAIT] = left
            continue

        t[RUNNING] = (t[RUNNING] | me) ^ me
        state ^= bit
        changed = 1
        dirty |= t[latch + _WAKES]
        if bit & POWER_SAVE & (state ^ _CLOCK):  # waking from power save is a fresh start
            state &= SENSOR_FAULT
            t[RUNNING] = 0
            t[HASTE] = t[AT_START]
            dirty = BANKS_DIRTY - 1
        latch = t[LATCHES]
        me = 1

    if changed | t[HASTE]:
        t[STATE] = state
        outputs = 0
        term = t[DRIVES]
        while t[term]:
            if state & t[term + 1]:
                if not state & t[term + 2]:
                    outputs |= t[term]
            term += 3
        t[OUTPUTS] = outputs
        bypassed = t[CELL_LATCHES + 2]
        if outputs & BLEED:
            bypassed |= t[CELL_LATCHES + 1] ^ t[ALL_CELLS]
        t[BALANCE] = 0 if outputs & NO_BALANCE else bypassed
    t[HASTE] = 0
    t[DIRTY] = 0
    return changed
