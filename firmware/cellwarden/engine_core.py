"""The protection logic of every family: comparators, then delay timers, then outputs.

The engine knows no chip. It works on one array of integers, the table, which `planning/table.py` builds from the rules
and `table_layout.py` draws. It imports no hardware and allocates nothing. It works only on what changed: an input that
stays between two levels costs one test, and a running timer costs nothing until it is due.

Only this module changes a timer. `_run_timer` has every kind of delay, `resume` what a board's stall does to each, and
`_judge_banks` the cells' own timers.

`ptr32(base + at * table_layout.WORD_BYTES)` points at the record at index `at`: viper reaches a field through such a
pointer in a third of the time that `table[at + FIELD]` takes. `bits & -bits` is the lowest bit that is set.
"""

import sys

from cellwarden import engine, table_layout

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, inline, micropython, ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array


# VDD * RATIO would overflow a word, so VDD is multiplied in a high part and a low part.
_LOW_PART_BITS = const(12)
_LOW_PART = const((1 << _LOW_PART_BITS) - 1)
_RATIO_BITS = const(15)
_LOAD_START_US = const(250_000)  # how long a load may take to start again once its gate is back
_MOST_CHANGES = const(63)  # in one step. More means that some rules set and clear each other without end


@micropython.viper
def step(table: ptr32, elapsed: int) -> int:
    """Let `elapsed` microseconds pass and take in the queued inputs. Nonzero if a latch changed."""
    base = uint(table)
    table[table_layout.NOW] = (table[table_layout.NOW] + elapsed) & table_layout.CLOCK_MASK
    _derive_inputs(table, base)
    effort = _compare_inputs(table, base)
    due = _wake_timers(table, elapsed)
    if not table[table_layout.DIRTY]:
        return 0

    # Judge the banks, then the latches. In a busy step one of the two waits for the next step, but never twice.
    changed = 0
    latches_waited = table[table_layout.PUT_OFF] & ~table_layout.BANKS_DIRTY
    banks_wait = 0
    if table[table_layout.DIRTY] & table_layout.BANKS_DIRTY:
        table[table_layout.DIRTY] &= ~table_layout.BANKS_DIRTY
        if latches_waited and not table[table_layout.HASTE]:
            banks_wait = table_layout.BANKS_DIRTY
        else:
            changed = _judge_banks(table, base, due | table[table_layout.PUT_OFF])
            effort += table_layout.BANKS_EFFORT
    if table[table_layout.DIRTY]:
        if latches_waited or table[table_layout.HASTE] or effort <= table[table_layout.PACE]:
            changed |= _judge_latches(table, base)
    table[table_layout.DIRTY] |= banks_wait
    table[table_layout.PUT_OFF] = table[table_layout.DIRTY]
    if changed:
        _drive(table)
    return changed


@inline
def _derive_inputs(table: ptr32, base: uint) -> None:
    """Work out the inputs that follow from others."""
    if table[table_layout.QUEUED] != table[table_layout.ALWAYS_QUEUED]:  # a cell may have moved
        cell = table[table_layout.CELLS_END] - engine.CELL
        cells = ptr32(base + engine.CELL * table_layout.WORD_BYTES)
        vdd = engine.ZERO
        while cell:
            cell -= 1
            vdd += cells[cell] - engine.ZERO
        table[engine.VDD] = vdd
    vdd = table[engine.VDD] - engine.ZERO
    table[engine.PACK] = table[engine.VDD] - table[engine.VM] + engine.ZERO
    low_part = (vdd & _LOW_PART) * table[table_layout.RATIO] >> _LOW_PART_BITS
    share = (vdd >> _LOW_PART_BITS) * table[table_layout.RATIO] + low_part
    table[engine.SHARE] = table[engine.VM] - (share >> _RATIO_BITS - _LOW_PART_BITS)


@inline
def _compare_inputs(table: ptr32, base: uint) -> int:
    """Move each queued input along its ladder, and wake the latches that test a rung that it crosses. Counts those."""
    crossings = 0
    queued = table[table_layout.QUEUED]
    while queued != table_layout.QUEUE:
        queued -= 1
        queued_input = ptr32(base + table[queued] * table_layout.WORD_BYTES)
        value = queued_input[table_layout.INPUT_VALUE]
        rung = ptr32(base + queued_input[table_layout.INPUT_RUNG] * table_layout.WORD_BYTES)
        while True:
            if value < rung[table_layout.RUNG_LEVEL]:
                crossed_rung = rung
                queued_input[table_layout.INPUT_RUNG] -= table_layout.RUNG_SIZE
                rung = ptr32(base + queued_input[table_layout.INPUT_RUNG] * table_layout.WORD_BYTES)
            elif value < rung[table_layout.RUNG_NEXT_LEVEL]:
                break
            else:
                queued_input[table_layout.INPUT_RUNG] += table_layout.RUNG_SIZE
                rung = ptr32(base + queued_input[table_layout.INPUT_RUNG] * table_layout.WORD_BYTES)
                crossed_rung = rung
            crossings += 1
            _cross(table, crossed_rung, queued_input)
    table[table_layout.QUEUED] = table[table_layout.ALWAYS_QUEUED]
    return crossings


@inline
def _cross(table: ptr32, rung: ptr32, queued_input: ptr32) -> None:
    before = rung[table_layout.RUNG_MEMBERS]
    after = before ^ queued_input[table_layout.INPUT_BIT]
    rung[table_layout.RUNG_MEMBERS] = after
    if before == rung[table_layout.RUNG_IDLE] or after == rung[table_layout.RUNG_IDLE]:
        table[table_layout.FLAGS] ^= rung[table_layout.RUNG_FLAG]
    woken = rung[table_layout.RUNG_WAKES] | (rung[table_layout.RUNG_WAKES_IF_SET] & table[table_layout.SET])
    table[table_layout.DIRTY] |= woken


@inline
def _wake_timers(table: ptr32, elapsed: int) -> int:
    """Once any timer may be due, wake all that run. Nonzero if so."""
    due = 0
    if elapsed >= table[table_layout.WAIT]:
        due = 1
        table[table_layout.WAIT] = table_layout.FOREVER
        table[table_layout.DIRTY] |= table[table_layout.RUNNING]
    else:
        table[table_layout.WAIT] -= elapsed
    return due


@micropython.viper
def work_out_outputs(table: ptr32) -> object:
    """Set OUTPUTS and BALANCE from the latches alone, whatever they were before."""
    _drive(table)
    return None


@inline
def _drive(table: ptr32) -> None:
    state = table[table_layout.STATE]
    outputs = engine.ALL_OFF if table[table_layout.RESTLESS] else 0
    drive = ptr32(uint(table) + table[table_layout.DRIVES] * table_layout.WORD_BYTES)
    while drive[table_layout.DRIVE_OUTPUTS]:
        if state & drive[table_layout.DRIVE_WHEN] and not state & drive[table_layout.DRIVE_UNLESS]:
            outputs |= drive[table_layout.DRIVE_OUTPUTS]
        drive = ptr32(uint(drive) + table_layout.DRIVE_SIZE * table_layout.WORD_BYTES)
    if outputs & engine.NO_SPARES:
        outputs &= ~engine.SPARES
    table[table_layout.OUTPUTS] = outputs
    bypassed = table[table_layout.BALANCING_CELLS]
    if outputs & engine.BLEED:
        bypassed |= table[table_layout.ALL_CELLS] & (table[table_layout.OVERDISCHARGED_CELLS] ^ -1)
    if outputs & engine.BLEED_HIGH:
        bypassed |= table[table_layout.OVERCHARGED_CELLS]
    table[table_layout.BALANCE] = 0 if outputs & engine.NO_BALANCE else bypassed


@micropython.viper
def restart(table: ptr32) -> object:
    """Have the next step judge every input and every latch of a new table, as a chip that has just started."""
    source = engine.TH
    inputs_end = table[table_layout.CELLS_END]
    queued = table[table_layout.ALWAYS_QUEUED]
    while source != inputs_end:
        table[queued] = source
        queued += 1
        source += 1
    table[table_layout.QUEUED] = queued
    table[table_layout.DIRTY] = table[table_layout.EVERY]
    table[table_layout.HASTE] = table[table_layout.AT_START]
    return None


@micropython.viper
def postpone(table: ptr32, duration: int) -> object:
    """A board holds the gates off. Keep this much of the next step's time from the timers that need them on."""
    table[table_layout.LOAD_AWAITED_UNTIL] = (
        table[table_layout.LOAD_AWAITED_UNTIL] + duration
    ) & table_layout.CLOCK_MASK
    gated = table[table_layout.RUNNING] & table[table_layout.GATED_TIMERS]
    latch = ptr32(uint(table) + table[table_layout.LATCHES] * table_layout.WORD_BYTES)
    while gated:
        if gated & 1:
            latch[table_layout.LATCH_COUNTED_AT] = (
                latch[table_layout.LATCH_COUNTED_AT] + duration
            ) & table_layout.CLOCK_MASK
        gated >>= 1
        latch = ptr32(uint(latch) + table_layout.LATCH_SIZE * table_layout.WORD_BYTES)
    return None


@micropython.viper
def resume(table: ptr32, since_step: int) -> object:
    """A board's gates come back, so long after the last step. The next applies at once what a start would.

    Each other timer that runs towards a trip keeps its count until the load has started again.
    """
    bank_at = table[table_layout.BANKS]
    latched_at = table_layout.CELL_LATCHES
    while bank_at != table[table_layout.LATCHES]:
        table[bank_at + table_layout.BANK_PENDING] &= table[latched_at]
        bank_at += table_layout.BANK_SIZE
        latched_at += 1
    tripping = table[table_layout.RUNNING] & (table[table_layout.SET] ^ -1) & ~table_layout.BANKS_DIRTY
    _stop_timers(table, tripping & table[table_layout.AT_START])
    table[table_layout.HASTE] = table[table_layout.AT_START]
    table[table_layout.DIRTY] |= table[table_layout.AT_START]

    table[table_layout.LOAD_AWAITED_UNTIL] = (
        table[table_layout.NOW] + since_step + _LOAD_START_US
    ) & table_layout.CLOCK_MASK
    gated = tripping & table[table_layout.GATED_TIMERS]
    table[table_layout.DIRTY] |= gated
    latch = ptr32(uint(table) + table[table_layout.LATCHES] * table_layout.WORD_BYTES)
    while gated:
        if gated & 1 and latch[table_layout.LATCH_MODE] == table_layout.MODE_COUNTING:
            latch[table_layout.LATCH_MODE] = table_layout.MODE_AWAITING_LOAD
        elif gated & 1 and latch[table_layout.LATCH_MODE] == table_layout.MODE_COUNTING_DOWN:
            moment = latch[table_layout.LATCH_COUNTED_AT] - since_step  # the clock has yet to move on by that much
            latch[table_layout.LATCH_COUNTED_AT] = moment & table_layout.CLOCK_MASK
            latch[table_layout.LATCH_COUNTED] = _count_so_far(table, latch, table_layout.MODE_COUNTING_DOWN)
            latch[table_layout.LATCH_MODE] = table_layout.MODE_LOAD_AWAY
        gated >>= 1
        latch = ptr32(uint(latch) + table_layout.LATCH_SIZE * table_layout.WORD_BYTES)
    return None


@micropython.viper
def stop_timers(table: ptr32, latches: int) -> object:
    """Clear the counts of these latches. The next step begins anew with each whose condition holds."""
    _stop_timers(table, latches)
    return None


@inline
def _stop_timers(table: ptr32, latches: int) -> None:
    running = table[table_layout.RUNNING] & latches & ~table_layout.BANKS_DIRTY
    table[table_layout.RUNNING] ^= running
    table[table_layout.DIRTY] |= running
    latch = ptr32(uint(table) + table[table_layout.LATCHES] * table_layout.WORD_BYTES)
    while running:
        if running & 1:
            latch[table_layout.LATCH_MODE] = table_layout.MODE_IDLE
        running >>= 1
        latch = ptr32(uint(latch) + table_layout.LATCH_SIZE * table_layout.WORD_BYTES)


def restore(table: "array[int]", state: int, latched: int, outputs: int) -> None:
    """Put earlier trips into a new table: those statuses that its family has.

    `latched` has a bit per overcharged cell and, MOST_CELLS places up, per overdischarged one.
    """
    declared = engine.BOARD_TRIPS
    latch_at = table[table_layout.LATCHES]
    while table[latch_at + table_layout.LATCH_BIT]:
        declared |= table[latch_at + table_layout.LATCH_BIT]
        latch_at += table_layout.LATCH_SIZE
    table[table_layout.STATE] = state & declared & table[table_layout.STATUS_BITS]
    if table[table_layout.BANKS] != table[table_layout.LATCHES]:
        # Overcharge and overdischarge are the first two banks, and the first two statuses.
        for bank_number in (0, 1):
            cells = latched >> engine.MOST_CELLS * bank_number & table[table_layout.ALL_CELLS]
            if not state >> bank_number & 1:  # PACK latches cells that are merely high
                cells = 0
            # From another family it is not known which cell it was. Bleeding needs none to be latched.
            elif not cells and not outputs & engine.BLEED:
                cells = table[table_layout.ALL_CELLS]
            table[table_layout.CELL_LATCHES + bank_number] = cells
            if cells:
                table[table_layout.FLAGS] |= table[
                    table[table_layout.BANKS] + bank_number * table_layout.BANK_SIZE + table_layout.BANK_ANY
                ]


@inline
def _judge_banks(table: ptr32, base: uint, due: int) -> int:
    """Time each cell's own latches, all cells at once as bits. Nonzero if one changed."""
    changed = 0
    running = 0
    latched_at = table_layout.CELL_LATCHES - 1
    bank_at = table[table_layout.BANKS]
    while bank_at != table[table_layout.LATCHES]:
        bank = ptr32(base + bank_at * table_layout.WORD_BYTES)
        timers = bank_at + table_layout.BANK_BEGAN_AT
        bank_at += table_layout.BANK_SIZE
        latched_at += 1
        latched = table[latched_at]
        rung = ptr32(base + bank[table_layout.BANK_TRIP_RUNG] * table_layout.WORD_BYTES)
        tripping = rung[table_layout.RUNG_MEMBERS] ^ rung[table_layout.RUNG_IDLE]
        rung = ptr32(base + bank[table_layout.BANK_RELEASE_RUNG] * table_layout.WORD_BYTES)
        releasing = (rung[table_layout.RUNG_MEMBERS] ^ rung[table_layout.RUNG_IDLE]) & (tripping ^ -1)
        if (
            latched_at == table_layout.BALANCING_CELLS
            and table[table_layout.STATE] & table[table_layout.STARTS_BYPASSED]
        ):
            tripping = releasing ^ table[table_layout.ALL_CELLS]
        pending = (tripping & (latched ^ -1)) | (releasing & latched)
        if not pending | bank[table_layout.BANK_PENDING]:
            continue
        begun = pending & (bank[table_layout.BANK_PENDING] ^ -1)
        to_visit = pending if due else begun
        flipped = 0
        while to_visit:
            cell = to_visit & -to_visit
            to_visit ^= cell
            place = _place_of(table, cell)
            timer = timers + place
            left = bank[table_layout.BANK_RELEASE_DELAY] if latched & cell else bank[table_layout.BANK_DELAY]
            if begun & cell:
                table[timer] = table[table_layout.NOW]
                if table[table_layout.HASTE] and not latched & cell:
                    left = 0
            else:
                left -= _time_since(table, table[timer])
            if left <= 0:
                flipped |= cell
            elif left < table[table_layout.WAIT]:
                table[table_layout.WAIT] = left
        pending ^= flipped
        bank[table_layout.BANK_PENDING] = pending
        running |= pending
        if flipped:
            changed = table_layout.CELL_LATCH_CHANGED
            table[latched_at] = latched ^ flipped
            if not latched or latched == flipped:  # the first cell has latched, or the last has released
                table[table_layout.FLAGS] ^= bank[table_layout.BANK_ANY]
                table[table_layout.DIRTY] |= bank[table_layout.BANK_WAKES]
    table[table_layout.RUNNING] = (table[table_layout.RUNNING] & ~table_layout.BANKS_DIRTY) | (
        table_layout.BANKS_DIRTY if running else 0
    )
    return changed


@inline
def _judge_latches(table: ptr32, base: uint) -> int:
    """Look at each dirty latch, earliest declared first, until none is left. Nonzero if one changed."""
    state = table[table_layout.STATE]
    dirty = table[table_layout.DIRTY]
    changes = 1 if table[table_layout.HASTE] else 0
    while dirty:
        this = dirty & -dirty
        dirty ^= this
        place = _place_of(table, this)
        latch = ptr32(base + (table[table_layout.LATCHES] + place * table_layout.LATCH_SIZE) * table_layout.WORD_BYTES)
        is_set = state & latch[table_layout.LATCH_BIT]
        if is_set:
            table[table_layout.SET] |= this
        else:
            table[table_layout.SET] &= this ^ -1
        holds = _condition_holds(table, base, latch, state, is_set)
        if not holds and latch[table_layout.LATCH_MODE] == table_layout.MODE_IDLE:
            continue
        left = _run_timer(table, latch, this, is_set, holds)
        if left > 0 or not holds:
            continue

        # Its delay has run out: set it, or clear it.
        state ^= latch[table_layout.LATCH_BIT]
        table[table_layout.FLIPPED] |= this | table[table_layout.HASTE] & table_layout.JUDGED_ANEW
        changes += 1
        if changes > _MOST_CHANGES:
            table[table_layout.RESTLESS] = latch[table_layout.LATCH_BIT]
            break
        dirty |= latch[table_layout.LATCH_WAKES] | (latch[table_layout.LATCH_WAKES_IF_SET] & table[table_layout.SET])
        if is_set & engine.POWER_SAVE:  # waking from power save is a fresh start
            state &= engine.SENSOR_FAULT | engine.BOARD_TRIPS
            dirty = table[table_layout.EVERY] & ~table_layout.BANKS_DIRTY
            _stop_timers(table, dirty)
            table[table_layout.HASTE] = table[table_layout.AT_START]

    table[table_layout.HASTE] = 0
    table[table_layout.DIRTY] = 0
    table[table_layout.STATE] = state
    return 1 if changes else 0


@inline
def _time_since(table: ptr32, moment: int) -> int:
    """By the clock, which wraps. Negative if that moment is still to come."""
    return int(
        (table[table_layout.NOW] - moment + table_layout.FOREVER & table_layout.CLOCK_MASK) - table_layout.FOREVER
    )


@inline
def _place_of(table: ptr32, bit: int) -> int:
    hashed = bit * table_layout.DE_BRUIJN >> table_layout.HASH_SHIFT & table_layout.HASH_MASK
    return int(table[table_layout.PLACES + hashed])


@inline
def _condition_holds(table: ptr32, base: uint, latch: ptr32, state: int, is_set: int) -> int:
    """Look for a true term. The trip's terms come first, so nothing releases while its trip holds."""
    holds = 0
    term_at = latch[table_layout.LATCH_TRIP_TERMS]
    terms_end = latch[table_layout.LATCH_TERMS_END] if is_set else latch[table_layout.LATCH_RELEASE_TERMS]
    while term_at != terms_end:
        term = ptr32(base + term_at * table_layout.WORD_BYTES)
        if table[table_layout.FLAGS] & term[table_layout.TERM_FLAGS_TESTED] == term[table_layout.TERM_FLAGS_WANTED]:
            if state & term[table_layout.TERM_STATE_TESTED] == term[table_layout.TERM_STATE_WANTED]:
                if not is_set or term_at >= latch[table_layout.LATCH_RELEASE_TERMS]:
                    holds = 1
                break
        term_at += table_layout.TERM_SIZE
    return holds


@inline
def _run_timer(table: ptr32, latch: ptr32, this: int, is_set: int, holds: int) -> int:
    """Choose the timer's mode. Gives how long that lasts if nothing changes; with no time left, the timer has ended."""
    mode = latch[table_layout.LATCH_MODE]
    counted = 0
    if mode != table_layout.MODE_IDLE:
        counted = _count_so_far(table, latch, mode)
        if mode == table_layout.MODE_AWAITING_LOAD or mode == table_layout.MODE_LOAD_AWAY:
            mode = _await_load(table, mode, holds)

    left = 0
    if holds:
        if is_set:
            left = latch[table_layout.LATCH_RELEASE_DELAY] - counted
        elif mode != table_layout.MODE_IDLE or not table[table_layout.HASTE] & this:
            left = latch[table_layout.LATCH_DELAY] - counted
        if mode != table_layout.MODE_AWAITING_LOAD:
            mode = table_layout.MODE_COUNTING
    elif mode == table_layout.MODE_LOAD_AWAY:
        left = table_layout.FOREVER
    elif latch[table_layout.LATCH_COUNTS_DOWN] and not is_set:
        mode = table_layout.MODE_COUNTING_DOWN
        left = counted

    if left > 0:
        latch[table_layout.LATCH_MODE] = mode
        latch[table_layout.LATCH_COUNTED] = counted
        latch[table_layout.LATCH_COUNTED_AT] = table[table_layout.NOW]
        table[table_layout.RUNNING] |= this
        if left < table[table_layout.WAIT]:
            table[table_layout.WAIT] = left
    else:
        latch[table_layout.LATCH_MODE] = table_layout.MODE_IDLE
        table[table_layout.RUNNING] &= this ^ -1
    return left


@inline
def _count_so_far(table: ptr32, latch: ptr32, mode: int) -> int:
    """The count of a timer that has been in this mode since it was last looked at."""
    counted: int = latch[table_layout.LATCH_COUNTED]
    passed = _time_since(table, latch[table_layout.LATCH_COUNTED_AT])
    if mode == table_layout.MODE_COUNTING_DOWN:
        counted = counted - passed if counted > passed else 0
    elif mode != table_layout.MODE_LOAD_AWAY:
        counted += passed
    return counted


@inline
def _await_load(table: ptr32, mode: int, holds: int) -> int:
    """The next mode of a timer that is awaiting its load, or paused for it. It pauses only once, and not for long."""
    overdue = _time_since(table, table[table_layout.LOAD_AWAITED_UNTIL])
    left = 0 - overdue
    if left <= 0 or (holds and mode == table_layout.MODE_LOAD_AWAY):
        mode = table_layout.MODE_COUNTING
    else:
        mode = table_layout.MODE_AWAITING_LOAD if holds else table_layout.MODE_LOAD_AWAY
        if left < table[table_layout.WAIT]:
            table[table_layout.WAIT] = left
    return mode
