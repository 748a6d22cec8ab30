"""The part of the tick that every port shares: readings in, the engine's step, pin levels out.

A port takes three readings per tick: VINI and VM (first the one that senses current), and the one channel whose turn
it is in the scan. It then calls `sense`, which lists the stages.

`sensing` points at the array that `board/layout.py` draws, and `table` at the one that `table_layout.py` draws.
"""

import sys

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.engine_core import postpone, restart, resume, stop_timers

# MicroPython caches where it found a name. With the same name in two modules, each look-up would undo the other's.
# And `step` is one of its own names, which can share a place in that cache with any of ours.
from cellwarden.engine_core import step as _step_engine
from cellwarden.engine_core import work_out_outputs as _work_out_afresh
from cellwarden.ports.bookkeeping import count_uptime
from cellwarden.ports.guard import follow_mean, judge_mean, time_short
from cellwarden.ports.history import end_due_stretches
from cellwarden.ports.recording import record_event, what_made_the_change

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, inline, micropython, ptr32, uint


_THERMISTOR_PERIOD_US = const(512_000 - layout.TICK_US // 2)
_THERMISTOR_ON_US = const(625)  # it is read one tick later: 1 ms in all
_FUSE_GAP_US = const(100_000)  # after a longer stall, a fuse's delay begins again
_QUIET_SPELL_US = const(250_000)
# The filter moves a quarter of the way to each reading. These two are in sixteenths of a count.
_FILTER_SHIFT = const(2)
_FILTER_ROUNDING = const(1 << _FILTER_SHIFT - 1)
_JUMP = const(8 * layout.SIXTEENTHS)  # so large a change is no noise, and bypasses the filter
_DEAD_BAND = const(30)  # a smaller change is not worth a step of the engine
_QUARTER_SHIFT = const(2)
_MOST_SUMMED_TICKS = const(255)  # with more, an ESP32 has bridged a long gap, of which one sample says little


@micropython.viper
def sense(sensing: ptr32, table: ptr32) -> int:
    """One tick, once the port has filled in its readings. Nonzero if a trip or an output may have changed."""
    base = uint(sensing)
    if sensing[layout.SENSING_PENDING_EVENT]:
        _end_stretches_for_a_trip(sensing, table)
    end_due_stretches(sensing, base)
    if sensing[layout.SENSING_PENDING_EVENT]:
        _publish(sensing, table)
    count_uptime(sensing)
    watched_us = _watched_time(sensing, table)
    moved = 0
    if sensing[layout.SENSING_CURRENT_SLOT]:
        moved = _take_readings(sensing, table, base)
        _choose_next_channel(sensing)
    _notice_pins(sensing, table)
    changed = _run_engine(sensing, table, watched_us, moved)
    _choose_outputs(sensing, table, base)
    return int(changed & table_layout.CELL_LATCH_CHANGED | sensing[layout.SENSING_PENDING_EVENT])


@inline
def _end_stretches_for_a_trip(sensing: ptr32, table: ptr32) -> None:
    if table[table_layout.STATE] & (sensing[layout.SENSING_RECORDED_STATUSES] ^ -1) & engine.CURRENT_TRIPS:
        sensing[layout.BRIEF_RING + layout.RING_US_LEFT] = 0
        sensing[layout.LONG_RING + layout.RING_US_LEFT] = 0


@inline
def _watched_time(sensing: ptr32, table: ptr32) -> int:
    """The microseconds since the last tick, or none after a stall."""
    watched_us: int = sensing[layout.SENSING_ELAPSED_US]
    if (
        watched_us > sensing[layout.SENSING_LATE_LIMIT_US]
        or sensing[layout.SENSING_PORT_FAULT]
        or sensing[layout.SENSING_STALL_CAUSE]
    ):
        watched_us = int(_note_interruption(sensing, table))
    return watched_us


@inline
def _take_readings(sensing: ptr32, table: ptr32, base: uint) -> int:
    """Filter and check the three readings, and give the engine those that have moved. Nonzero if VINI or VM has."""
    moved = 0
    channel = layout.SENSING_CURRENT_SLOT  # the first of three words in a row, which hold the three slots
    while True:
        slot = ptr32(base + sensing[channel] * table_layout.WORD_BYTES)
        smooth = _filter(slot, table)
        drift = smooth - slot[layout.SLOT_SCALED_SMOOTH]
        if drift >= _DEAD_BAND or drift <= -_DEAD_BAND:
            slot[layout.SLOT_SCALED_SMOOTH] = smooth
            value = slot[layout.SLOT_OFFSET] + (smooth * slot[layout.SLOT_GAIN] >> slot[layout.SLOT_SHIFT])
            slot[layout.SLOT_VALUE] = value
            if channel != layout.SENSING_SCANNED_SLOT and (
                sensing[layout.SENSING_PHASE] != layout.PHASE_QUIET
                or int(_counts_while_quiet(table, slot[layout.SLOT_ENGINE_INPUT], value))
            ):
                table[slot[layout.SLOT_ENGINE_INPUT]] = value
                moved = 1
        if channel == layout.SENSING_SCANNED_SLOT:
            break
        channel += 1

    # `slot` is now the scanned one.
    slot[layout.SLOT_EARLIER_RAW] = slot[layout.SLOT_RAW]
    if slot[layout.SLOT_VALUE] != slot[layout.SLOT_CHECKED_VALUE]:
        _check_scanned(sensing, table, slot)
    if sensing[layout.SENSING_FINE_VM_SLOT]:
        slot = ptr32(base + sensing[layout.SENSING_FINE_VM_SLOT] * table_layout.WORD_BYTES)
        if slot[layout.SLOT_RAW] > slot[layout.SLOT_HIGHEST_COUNTS] or sensing[layout.SENSING_COARSE_VM_IN_USE]:
            moved |= _follow_coarse_vm(sensing, table, base, slot)
    if moved:
        guard = ptr32(base + layout.SENSING_GUARD * table_layout.WORD_BYTES)
        to_cut = time_short(sensing, table, guard)
        if to_cut:
            _turn_board_trips(sensing, table, to_cut)
    return moved


@inline
def _filter(slot: ptr32, table: ptr32) -> int:
    """Take the slot's reading into its SLOT_SMOOTH, and give that."""
    smooth: int = slot[layout.SLOT_RAW] * layout.SIXTEENTHS
    change = smooth - slot[layout.SLOT_SMOOTH]
    if change < _JUMP and change >= -_JUMP:
        smooth = slot[layout.SLOT_SMOOTH] + ((change + _FILTER_ROUNDING) >> _FILTER_SHIFT)
    elif slot[layout.SLOT_IS_CELL]:
        # A cell jumps only as far as two readings in a row agree. But one low reading restarts a fuse's delay.
        earlier = slot[layout.SLOT_EARLIER_RAW] * layout.SIXTEENTHS
        if change > 0:
            if earlier < smooth:
                smooth = earlier if earlier > slot[layout.SLOT_SMOOTH] else slot[layout.SLOT_SMOOTH]
        elif earlier > smooth and not table[table_layout.RUNNING] & table[table_layout.FUSE_TIMERS]:
            smooth = earlier if earlier < slot[layout.SLOT_SMOOTH] else slot[layout.SLOT_SMOOTH]
    slot[layout.SLOT_SMOOTH] = smooth
    return smooth


@inline
def _choose_next_channel(sensing: ptr32) -> None:
    """Now and then the thermistor steps in for one tick."""
    following = sensing[sensing[layout.SENSING_SCAN_PLACE] + layout.SLOT_NEXT]
    sensing[layout.SENSING_SCANNED_SLOT] = following
    if sensing[layout.SENSING_THERMISTOR_SLOT]:
        sensing[layout.SENSING_THERMISTOR_AGE_US] += sensing[layout.SENSING_ELAPSED_US]
        if sensing[layout.SENSING_THERMISTOR_AGE_US] >= sensing[layout.SENSING_THERMISTOR_DUE_US]:
            _turn_thermistor(sensing)
    if sensing[layout.SENSING_SCANNED_SLOT] == following:
        sensing[layout.SENSING_SCAN_PLACE] = following


@inline
def _notice_pins(sensing: ptr32, table: ptr32) -> None:
    if (
        sensing[layout.SENSING_INPUT_LEVELS] != sensing[layout.SENSING_LAST_INPUT_LEVELS]
        or sensing[layout.SENSING_POSTED_INPUT]
        or engine.ZERO + sensing[layout.SENSING_HOLD] != table[engine.HOLD]
    ):
        _take_pins(sensing, table)


@inline
def _run_engine(sensing: ptr32, table: ptr32, watched_us: int, moved: int) -> int:
    """Step the engine, if an input has moved or a timer is due. Gives what the step gave, or 0."""
    changed = 0
    phase = sensing[layout.SENSING_PHASE]
    if phase == layout.PHASE_PROTECTING or int(_wait_with_gates_off(sensing, table, watched_us)):
        since_step = sensing[layout.SENSING_US_SINCE_STEP] + watched_us
        if (
            moved
            or table[table_layout.DIRTY]
            or table[table_layout.QUEUED] != table[table_layout.ALWAYS_QUEUED]
            or since_step >= table[table_layout.WAIT]
        ):
            changed = int(_step_engine(table, since_step))
            since_step = 0
            if changed and not sensing[layout.SENSING_PENDING_EVENT]:
                _notice_change(sensing, table)
        sensing[layout.SENSING_US_SINCE_STEP] = since_step
    return changed


@inline
def _notice_change(sensing: ptr32, table: ptr32) -> None:
    """A helper that has changed by itself is no event."""
    if (
        table[table_layout.STATE] & table[table_layout.STATUS_BITS] != sensing[layout.SENSING_SHOWN_STATUSES]
        or table[table_layout.OUTPUTS] != sensing[layout.SENSING_SHOWN_OUTPUTS]
    ):
        sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
    else:
        table[table_layout.FLIPPED] = 0


@inline
def _choose_outputs(sensing: ptr32, table: ptr32, base: uint) -> None:
    """Tell the port what its pins are to show."""
    slot = ptr32(base + sensing[layout.SENSING_SCANNED_SLOT] * table_layout.WORD_BYTES)
    sensing[layout.SENSING_OUTPUT_LEVELS] = sensing[layout.SENSING_ASSERTED_LINES] | slot[layout.SLOT_MUX_LINES]
    sensing[layout.SENSING_BYPASS] = 0
    if sensing[layout.SENSING_PHASE] != layout.PHASE_PROTECTING or sensing[layout.SENSING_HOLD]:
        sensing[layout.SENSING_GATES_TO_CUT] = engine.BOTH_GATES
    else:
        sensing[layout.SENSING_GATES_TO_CUT] = table[table_layout.OUTPUTS] & engine.BOTH_GATES
        if table[table_layout.BALANCE]:
            sensing[layout.SENSING_BYPASS] = table[table_layout.BALANCE] & slot[layout.SLOT_MAY_BYPASS]
            lines = sensing[layout.SENSING_BYPASS] << sensing[layout.SENSING_FIRST_BYPASS_PLACE]
            sensing[layout.SENSING_OUTPUT_LEVELS] |= lines & sensing[layout.SENSING_BYPASS_LINES]


@micropython.viper
def refresh_outputs(sensing: ptr32, table: ptr32) -> int:
    """Work every output out afresh from the latches, so that no lost change can last. Nonzero if one was wrong.

    A port calls this at least every 5 ms. What it corrects, and what the port has corrected, becomes an event.
    """
    if sensing[layout.SENSING_PHASE] == layout.PHASE_STARTING:
        # The engine has judged nothing, and the pins are being set up.
        sensing[layout.SENSING_CORRECTED_LINES] = 0
        return 0
    outputs = table[table_layout.OUTPUTS]
    bypassed = table[table_layout.BALANCE]
    _work_out_afresh(table)
    wrong = 1 if outputs != table[table_layout.OUTPUTS] or bypassed != table[table_layout.BALANCE] else 0
    if not sensing[layout.SENSING_PENDING_EVENT]:  # otherwise the next tick sets the lines anyway
        if (
            table[table_layout.STATE] & table[table_layout.STATUS_BITS] != sensing[layout.SENSING_SHOWN_STATUSES]
            or int(_lines_for(sensing, table[table_layout.OUTPUTS])) != sensing[layout.SENSING_ASSERTED_LINES]
        ):
            wrong = 1
        if wrong or sensing[layout.SENSING_CORRECTED_LINES]:
            sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CORRECTION
    return wrong


@micropython.viper
def stand_down(sensing: ptr32, cause: int) -> object:
    """No tick will run for a while. Ask for the outputs to be off, and have the next tick begin a quiet spell."""
    sensing[layout.SENSING_STALL_CAUSE] = cause
    sensing[layout.SENSING_GATES_TO_CUT] = engine.BOTH_GATES
    sensing[layout.SENSING_OUTPUT_LEVELS] &= sensing[layout.SENSING_UNWATCHED_OFF_LINES] ^ -1
    sensing[layout.SENSING_BYPASS] = 0
    return None


@micropython.viper
def take_vini_sum(sensing: ptr32, table: ptr32) -> int:
    """Count the summed readings of VINI as charge, and take them into the mean. Nonzero if a trip has changed."""
    quarters = sensing[layout.SENSING_VINI_SUM] << _QUARTER_SHIFT
    ticks = sensing[layout.SENSING_SUMMED_TICKS]
    sensing[layout.SENSING_VINI_SUM] = 0
    sensing[layout.SENSING_SUMMED_TICKS] = 0
    _count_charge(sensing, quarters, ticks)
    turning = 0
    if sensing[layout.SENSING_CURRENT_SLOT] and ticks <= _MOST_SUMMED_TICKS:
        guard = ptr32(uint(sensing) + layout.SENSING_GUARD * table_layout.WORD_BYTES)
        vini_slot = ptr32(uint(sensing) + guard[layout.GUARD_VINI_SLOT] * table_layout.WORD_BYTES)
        follow_mean(table, guard, vini_slot, quarters, ticks)
        if guard[layout.GUARD_HEAT_LIMIT]:
            turning = judge_mean(sensing, table, guard, vini_slot, ticks)
    if turning:
        _turn_board_trips(sensing, table, turning)
    return turning


@micropython.viper
def _turn_board_trips(sensing: ptr32, table: ptr32, gates: int) -> object:
    """Set the board's trips for these gates, or clear them."""
    table[table_layout.STATE] ^= gates << engine.BOARD_TRIPS_SHIFT
    table[table_layout.DIRTY] |= table[table_layout.BOARD_TRIPS_WAKE]
    _work_out_afresh(table)
    if not sensing[layout.SENSING_PENDING_EVENT]:
        sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
    return None


@inline
def _count_charge(sensing: ptr32, quarters: int, ticks: int) -> None:
    """Only a whole unit counts as in or out, so noise around zero adds to neither."""
    no_current = ticks * sensing[layout.SENSING_NO_CURRENT] >> _QUARTER_SHIFT
    steps = sensing[layout.SENSING_CHARGE_STEPS] + quarters - no_current
    units = steps >> layout.CHARGE_UNIT_SHIFT
    if units > 1:
        sensing[layout.SENSING_CHARGE_UNITS_OUT] = sensing[layout.SENSING_CHARGE_UNITS_OUT] + units - 1
        steps -= (units - 1) * layout.CHARGE_UNIT
    elif units < 0:
        sensing[layout.SENSING_CHARGE_UNITS_IN] -= units
        steps -= units * layout.CHARGE_UNIT
    sensing[layout.SENSING_CHARGE_STEPS] = steps


@inline
def _check_scanned(sensing: ptr32, table: ptr32, slot: ptr32) -> None:
    """Check the scanned channel's new value, and keep a doubtful one from the engine."""
    counts = slot[layout.SLOT_SMOOTH] >> layout.SIXTEENTHS_SHIFT
    value = slot[layout.SLOT_VALUE]
    bit = slot[layout.SLOT_BAD_BIT]
    bad = sensing[layout.SENSING_BAD_CHANNELS]
    slot[layout.SLOT_CHECKED_VALUE] = 0
    if counts < slot[layout.SLOT_LOWEST_COUNTS] or counts > slot[layout.SLOT_HIGHEST_COUNTS]:
        bad |= bit
        sensing[layout.SENSING_BAD_COUNTS] = counts
    else:
        bad &= bit ^ -1
        if not bad & layout.BAD_ALL_READINGS:
            slot[layout.SLOT_CHECKED_VALUE] = value
            if slot[layout.SLOT_ENGINE_INPUT]:
                table[slot[layout.SLOT_ENGINE_INPUT]] = value
                table[table[table_layout.QUEUED]] = slot[layout.SLOT_ENGINE_INPUT]
                table[table_layout.QUEUED] += 1

    # An open sense wire makes one cell read high, and its neighbour low.
    taps = sensing[layout.SENSING_OPEN_TAPS] & (bit ^ -1)
    if slot[layout.SLOT_IS_CELL]:
        below = sensing[slot[layout.SLOT_CELL_BELOW] + layout.SLOT_VALUE]
        above = sensing[slot[layout.SLOT_CELL_ABOVE] + layout.SLOT_VALUE]
        if value >= sensing[layout.SENSING_TAP_HIGH]:
            slot[layout.SLOT_CHECKED_VALUE] = 0  # its neighbours may move
            lowest_neighbour = value - sensing[layout.SENSING_TAP_SPLIT]
            if below < lowest_neighbour or above < lowest_neighbour:
                taps |= bit
        else:  # a low cell tells at once, where its high neighbour would wait for its own turn
            highest_neighbour = value + sensing[layout.SENSING_TAP_SPLIT]
            if highest_neighbour < sensing[layout.SENSING_TAP_HIGH]:
                highest_neighbour = sensing[layout.SENSING_TAP_HIGH]
            if below > highest_neighbour:
                taps |= bit >> 1
            if above > highest_neighbour:
                taps |= bit << 1

    if bad != sensing[layout.SENSING_BAD_CHANNELS] or taps != sensing[layout.SENSING_OPEN_TAPS]:
        sensing[layout.SENSING_BAD_CHANNELS] = bad
        sensing[layout.SENSING_OPEN_TAPS] = taps
        table[engine.BAD_SENSOR] = engine.ZERO + layout.HIGH_LEVEL if bad & ~layout.BAD_TH or taps else engine.ZERO
        table[engine.BAD_THERMISTOR] = engine.ZERO + layout.HIGH_LEVEL if bad & layout.BAD_TH else engine.ZERO
        queued = table[table_layout.QUEUED]
        table[queued] = engine.BAD_SENSOR
        queued += 1
        table[queued] = engine.BAD_THERMISTOR
        table[table_layout.QUEUED] = queued + 1


@inline
def _follow_coarse_vm(sensing: ptr32, table: ptr32, base: uint, fine_slot: ptr32) -> int:
    """While VM's fine range is at its top, give the engine the coarse one. Nonzero if VM moved."""
    coarse_slot = ptr32(base + sensing[layout.SENSING_COARSE_VM_SLOT] * table_layout.WORD_BYTES)
    in_use = 1 if fine_slot[layout.SLOT_RAW] > fine_slot[layout.SLOT_HIGHEST_COUNTS] else 0
    if in_use != sensing[layout.SENSING_COARSE_VM_IN_USE]:
        sensing[layout.SENSING_COARSE_VM_IN_USE] = in_use
        # A charger may hold both ranges at their bottom, which is a fault only of the range in use.
        coarse_slot[layout.SLOT_LOWEST_COUNTS] = fine_slot[layout.SLOT_LOWEST_COUNTS] if in_use else 0
        coarse_slot[layout.SLOT_CHECKED_VALUE] = 0
    vm = fine_slot[layout.SLOT_VALUE]
    if in_use and coarse_slot[layout.SLOT_VALUE] > vm:
        vm = coarse_slot[layout.SLOT_VALUE]
    moved = 0
    if table[engine.VM] != vm and (
        sensing[layout.SENSING_PHASE] != layout.PHASE_QUIET or int(_counts_while_quiet(table, engine.VM, vm))
    ):
        table[engine.VM] = vm
        moved = 1
    return moved


@micropython.viper
def _counts_while_quiet(table: ptr32, engine_input: int, value: int) -> int:
    """In a quiet spell, VINI and VM show the open gates, so the engine keeps the readings from before the stall.

    The exception is a VM that rises while DO is off anyway. A load lifts it with the cells, and the old VM would look
    as if that load had gone.
    """
    return (
        1
        if engine_input == engine.VM and table[table_layout.OUTPUTS] & engine.DO_OFF and value > table[engine.VM]
        else 0
    )


@micropython.viper
def _turn_thermistor(sensing: ptr32) -> object:
    """Power the thermistor's divider; later make it the next channel; a tick later let go of it."""
    if not sensing[layout.SENSING_ASSERTED_LINES] & sensing[layout.SENSING_THERMISTOR_LINE]:
        sensing[layout.SENSING_ASSERTED_LINES] |= sensing[layout.SENSING_THERMISTOR_LINE]
        sensing[layout.SENSING_THERMISTOR_AGE_US] = 0
        sensing[layout.SENSING_THERMISTOR_DUE_US] = _THERMISTOR_ON_US
    elif sensing[layout.SENSING_THERMISTOR_DUE_US]:
        sensing[layout.SENSING_SCANNED_SLOT] = sensing[layout.SENSING_THERMISTOR_SLOT]
        sensing[layout.SENSING_THERMISTOR_DUE_US] = 0
    else:
        sensing[layout.SENSING_ASSERTED_LINES] &= sensing[layout.SENSING_THERMISTOR_LINE] ^ -1
        sensing[layout.SENSING_THERMISTOR_DUE_US] = _THERMISTOR_PERIOD_US
    return None


@micropython.viper
def _take_pins(sensing: ptr32, table: ptr32) -> object:
    """Queue the digital inputs that changed, the hold, and the input that the REPL has posted."""
    pin = ptr32(uint(sensing) + sensing[layout.SENSING_PINS] * table_layout.WORD_BYTES)
    queued = table[table_layout.QUEUED]
    sensing[layout.SENSING_LAST_INPUT_LEVELS] = sensing[layout.SENSING_INPUT_LEVELS]
    while pin[layout.PIN_LINE]:
        level = (
            engine.ZERO + layout.HIGH_LEVEL
            if sensing[layout.SENSING_INPUT_LEVELS] & pin[layout.PIN_LINE]
            else engine.ZERO
        )
        if table[pin[layout.PIN_ENGINE_INPUT]] != level:
            table[pin[layout.PIN_ENGINE_INPUT]] = level
            table[queued] = pin[layout.PIN_ENGINE_INPUT]
            queued += 1
        pin = ptr32(uint(pin) + layout.PIN_SIZE * table_layout.WORD_BYTES)
    if engine.ZERO + sensing[layout.SENSING_HOLD] != table[engine.HOLD]:
        table[engine.HOLD] = engine.ZERO + sensing[layout.SENSING_HOLD]
        table[queued] = engine.HOLD
        queued += 1
        # With an event, the port keeps the hold for a reset even while the engine is not running.
        if not sensing[layout.SENSING_PENDING_EVENT]:
            sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
    if sensing[layout.SENSING_POSTED_INPUT]:
        table[sensing[layout.SENSING_POSTED_INPUT]] = sensing[layout.SENSING_POSTED_VALUE]
        table[queued] = sensing[layout.SENSING_POSTED_INPUT]
        queued += 1
        sensing[layout.SENSING_POSTED_INPUT] = 0
    table[table_layout.QUEUED] = queued
    return None


@micropython.viper
def _note_interruption(sensing: ptr32, table: ptr32) -> int:
    """Count a late tick. A stall or a port's fault begins a quiet spell. Gives the microseconds that were watched."""
    gap_us = sensing[layout.SENSING_ELAPSED_US]
    cause = sensing[layout.SENSING_STALL_CAUSE]
    phase = sensing[layout.SENSING_PHASE]
    if cause:
        sensing[layout.SENSING_STALL_CAUSE] = 0
        sensing[layout.SENSING_CORRECTED_LINES] = 0  # the port itself has turned pins off meanwhile
    if sensing[layout.SENSING_UPTIME_US] == gap_us and not sensing[layout.SENSING_UPTIME_SECONDS]:
        return 0  # the first tick: this is only how long its timer took to start
    if gap_us > sensing[layout.SENSING_LATE_LIMIT_US]:
        sensing[layout.SENSING_LATE_TICKS] += 1
        if gap_us > sensing[layout.SENSING_LONGEST_GAP_US]:
            sensing[layout.SENSING_LONGEST_GAP_US] = gap_us
    watched_us = int(gap_us)
    if cause or gap_us > sensing[layout.SENSING_STALL_LIMIT_US]:
        watched_us = 0
        # Within a quiet spell, only a new cause is worth another event.
        has_new_cause = 1 if cause and cause != sensing[layout.SENSING_LAST_STALL_CAUSE] else 0
        if phase == layout.PHASE_PROTECTING or (phase == layout.PHASE_QUIET and has_new_cause):
            sensing[layout.SENSING_STALLS] += 1
            sensing[layout.SENSING_LAST_STALL_US] = gap_us
            sensing[layout.SENSING_LAST_STALL_CAUSE] = cause
            sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_STALL
        if gap_us > _FUSE_GAP_US or cause == layout.STALL_SLEEP:  # the clock may have stood still in a sleep
            stop_timers(table, table[table_layout.FUSE_TIMERS])
    elif not sensing[layout.SENSING_PORT_FAULT]:
        return watched_us
    elif sensing[layout.SENSING_PORT_FAULT] != sensing[layout.SENSING_LAST_PORT_FAULT]:
        sensing[layout.SENSING_LAST_PORT_FAULT] = sensing[layout.SENSING_PORT_FAULT]
        sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_FAULT
    if phase == layout.PHASE_PROTECTING:  # a start stays a start, but takes as long as a quiet spell
        sensing[layout.SENSING_PHASE] = layout.PHASE_QUIET
    sensing[layout.SENSING_QUIET_US_LEFT] = _QUIET_SPELL_US
    return watched_us


@micropython.viper
def _wait_with_gates_off(sensing: ptr32, table: ptr32, watched_us: int) -> int:
    """One tick of a start or a quiet spell. The last has the engine judge all anew. Nonzero if the engine is to run."""
    is_quiet = 1 if sensing[layout.SENSING_PHASE] == layout.PHASE_QUIET else 0
    if sensing[layout.SENSING_START_TICKS_LEFT]:
        sensing[layout.SENSING_START_TICKS_LEFT] -= 1
    left_us = sensing[layout.SENSING_QUIET_US_LEFT] - watched_us
    sensing[layout.SENSING_QUIET_US_LEFT] = left_us if left_us > layout.TICK_US >> 1 else 0  # to the nearest tick
    if is_quiet:
        postpone(table, watched_us)
    else:
        table[table_layout.QUEUED] = table[table_layout.ALWAYS_QUEUED]
    if sensing[layout.SENSING_START_TICKS_LEFT] or sensing[layout.SENSING_QUIET_US_LEFT]:
        return is_quiet

    if not is_quiet:
        restart(table)
        guard = ptr32(uint(sensing) + layout.SENSING_GUARD * table_layout.WORD_BYTES)
        if not guard[layout.GUARD_MEAN]:  # else it is from before new settings
            guard[layout.GUARD_MEAN] = sensing[layout.SENSING_NO_CURRENT] << layout.MEAN_SHIFT
    elif sensing[layout.SENSING_CURRENT_SLOT]:  # have the next tick give the engine VINI and VM, moved or not
        sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_SCALED_SMOOTH] = table_layout.FOREVER
        sensing[sensing[layout.SENSING_SECOND_SLOT] + layout.SLOT_SCALED_SMOOTH] = table_layout.FOREVER
    resume(table, sensing[layout.SENSING_US_SINCE_STEP])
    sensing[layout.SENSING_PHASE] = layout.PHASE_PROTECTING
    sensing[layout.SENSING_LAST_PORT_FAULT] = 0
    sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_START
    return 1


@micropython.viper
def _lines_for(sensing: ptr32, outputs: int) -> int:
    """The lines to assert for these outputs of the engine. A start or a quiet spell shows as a fault."""
    if sensing[layout.SENSING_PHASE] != layout.PHASE_PROTECTING:
        outputs = outputs & ~engine.SPARES | engine.FAULT
    wire = ptr32(uint(sensing) + sensing[layout.SENSING_WIRES] * table_layout.WORD_BYTES)
    lines = sensing[layout.SENSING_ASSERTED_LINES] & sensing[layout.SENSING_THERMISTOR_LINE]
    while wire[layout.WIRE_OUTPUT]:
        if outputs & wire[layout.WIRE_OUTPUT]:
            lines |= wire[layout.WIRE_LINE]
        wire = ptr32(uint(wire) + layout.WIRE_SIZE * table_layout.WORD_BYTES)
    return int(lines)


@micropython.viper
def _publish(sensing: ptr32, table: ptr32) -> object:
    """Set the plain outputs and record an event, for the tick before: its gates could not wait for this."""
    kind = sensing[layout.SENSING_PENDING_EVENT]
    sensing[layout.SENSING_PENDING_EVENT] = 0
    statuses = table[table_layout.STATE] & table[table_layout.STATUS_BITS]
    outputs = table[table_layout.OUTPUTS]
    sensing[layout.SENSING_SHOWN_STATUSES] = statuses
    sensing[layout.SENSING_SHOWN_OUTPUTS] = outputs
    sensing[layout.SENSING_ASSERTED_LINES] = int(_lines_for(sensing, outputs))

    outputs = (
        outputs & (engine.BOTH_GATES | engine.SPARES)
        if sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING
        else engine.BOTH_GATES
    )
    detail = sensing[layout.SENSING_LAST_PORT_FAULT]
    if kind == layout.KIND_STALL:
        detail = sensing[layout.SENSING_LAST_STALL_CAUSE] or sensing[layout.SENSING_LAST_STALL_US]
    correction = 0
    if kind == layout.KIND_CORRECTION:
        detail = sensing[layout.SENSING_CORRECTED_LINES]
        correction = detail + 1
        sensing[layout.SENSING_CORRECTED_LINES] = 0
        sensing[layout.SENSING_CORRECTIONS] += 1
        if correction == sensing[layout.SENSING_RECORDED_CORRECTION]:
            kind = layout.KIND_CHANGE  # a loop that blinks a pin must not push the trips out of the ring
    if kind == layout.KIND_CHANGE:
        detail = what_made_the_change(sensing, table)
    if (
        kind != layout.KIND_CHANGE
        or statuses != sensing[layout.SENSING_RECORDED_STATUSES]
        or outputs != sensing[layout.SENSING_RECORDED_OUTPUTS]
    ):
        sensing[layout.SENSING_RECORDED_CORRECTION] = correction
        record_event(sensing, table, kind, statuses, outputs, detail)
    table[table_layout.FLIPPED] = 0
    return None
