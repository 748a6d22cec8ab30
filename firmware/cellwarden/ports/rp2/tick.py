"""The tick of an RP2040 or an RP2350: the ADC and the pins, driven through their registers. `port.py` sets them up.

A tick reads three channels, has `sensing.sense` and the engine judge them, sets the pins, and feeds the dead-man.
The dead-man is a PIO state machine that drives both gates, and drops them unless it is fed. The tick turns a gate off
at once by overriding its pad.

A short cannot wait for the engine, since its delay must be kept to less than a tick. So it is cut in four steps:

1. Between two ticks the ADC samples the current by itself, every 49 us, into its FIFO. The next tick takes four of
   those samples, and a fresh one.
2. If the fresh one is a short, `_time_short` looks back through the others to see when it began. If its delay ends
   within _LONG_WAIT_US of this tick's start, it waits for that moment, sampling all the while, and overrides the pads.
   Otherwise it leaves the short to a later tick. If one of those samples is below the level, the short has ended and
   nothing is cut. A dip that falls between them, as in the gap before a late tick, is not seen: in doubt, it cuts.
3. The engine is told, by a made-up digital input: in this tick, or in the next if the wait has used this one up.
4. `_follow_engine` keeps the gates off until the engine has judged that input. From then on the engine's own
   `short_circuit` latch, which that input sets, holds them off. It releases them as the part does.

`port` points at the words of `port_layout.py`, `sensing` at the array of `board/layout.py`, and `table` at that of
`table_layout.py`. The part is the protection IC that the board stands in for. A current's reading is in counts of the
ADC, and a discharge raises it.
"""

import sys

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.ports.bookkeeping import begin_tick, count_uptime, end_tick, sum_vini, time_since_tick_began
from cellwarden.ports.history import claim_samples, widen_stretch
from cellwarden.ports.kept_trips import pack, pack_cause
from cellwarden.ports.rp2 import port_layout
from cellwarden.ports.sensing import refresh_outputs, sense, stand_down, take_vini_sum

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, inline, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.cpython import ViperFunction


# A tick's samples of the current, oldest first: four from the FIFO, and its own fresh one.
_SAMPLES_FIFO_1 = const(0)
_SAMPLES_FIFO_2 = const(1)
_SAMPLES_FIFO_3 = const(2)
_SAMPLES_FIFO_4 = const(3)
_SAMPLES_FRESH = const(4)
_FIFO_SAMPLES = const(4)
_SAMPLES_PER_TICK = const(5)
_SAMPLE_US = const(49)
_SAMPLE_DIVIDER = const((port_layout.ADC_CLOCK_MHZ * _SAMPLE_US - 1) << port_layout.DIVIDER_SHIFT)
_CONVERSION_US = const(2)
_FIRST_SAMPLE_WAIT_US = const(2 * _CONVERSION_US)
_NOISE_COUNTS = const(4)  # a sample must be further than this inside a level to count as a break in the load

# Limits on a tick's own time, counted from its start.
_LONG_WAIT_US = const(222)  # the longest that it waits for a short's delay to end
_BRIEF_WAIT_US = const(90)  # if the tick before has waited long. A second short is then cut up to a tick late
_TIME_USED_UP_US = const(100)  # if timing a short took it past this, it leaves its other work to the next tick
_TROUGH_WATCH_END_US = const(92)
_TROUGH_WATCH_LATEST_START_US = const(72)
_TIME_TO_SPARE_US = const(76)  # until then, it has time for work that can wait

# A tick watches for a trough when a current timer is this near its end.
_TROUGH_WATCH_LEAD_US = const(3 * layout.TICK_US)
# The outputs are worked out afresh in one tick, and the pins read back in a later one. Each waits for a tick with time
# to spare, until the last two before 5 ms are over. Working the mean out waits likewise.
_EARLIEST_CHECK_TICKS = const(10)
_LATEST_CHECK_TICKS = const(18)
_LATEST_MEAN_TICKS = const(100)
# Samples at fixed moments could miss every pulse of a load that is chopped in step with the tick. So the ticks drift:
# from one mean to the next, their period is off by 3, 6, 9 or 12 us as chance has it. It is long for four means and
# then short for four, since a drift that turned at once would go over the same part of a load's period again.
_DRIFT_STEP_US = const(3)
_CHANCE_FACTOR = const(77)  # of a sequence that takes each of 256 values once
_CHANCE_MASK = const(255)
_CHANCE_SHIFT = const(6)
_CHANCE_IS_LONG = const(4)  # this bit of the sequence changes at every fourth value
_TIMER_PERIOD = const(0)

follow_spare_outputs: "ViperFunction" = int  # `spare_outputs.follow`, once a user's own family needs it


@micropython.viper
def tick(port: ptr32) -> object:
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    sio = ptr32(port[port_layout.PORT_SIO_ADDRESS])
    dead_man = ptr32(port[port_layout.PORT_DEAD_MAN_ADDRESS])
    clock = ptr32(port[port_layout.PORT_CLOCK_ADDRESS])
    began_us = clock[port_layout.CLOCK_US]
    elapsed_us = time_since_tick_began(sensing, began_us)

    past_a_level = _take_readings(port, sensing, adc, sio, dead_man, began_us, elapsed_us)
    time_used_up = _cut_a_short(port, sensing, past_a_level)
    if port[port_layout.PORT_READING_IS_WANTED] and not port[port_layout.PORT_IN_A_SHORT]:
        _read_for_others(port)
    port[port_layout.PORT_RUN_BEGAN_US] = _start_free_run(port, adc, clock)
    port[port_layout.PORT_GATES_JUST_ON] = 0
    if past_a_level:
        _widen_by_buffered_samples(port, sensing)
    if time_used_up:
        _leave_work_to_the_next_tick(port, sensing)
    else:
        _judge_and_set_gates(port, sensing, table)
        _set_plain_outputs(port, sensing, sio)
        _do_what_can_wait(port, sensing, table, clock, began_us)
        if past_a_level and table[table_layout.RUNNING] & table[table_layout.GATED_TIMERS]:
            if table[table_layout.WAIT] - sensing[layout.SENSING_US_SINCE_STEP] <= _TROUGH_WATCH_LEAD_US:
                _watch_for_trough(port)
    _feed_watchdog_and_dead_man(port, sensing, dead_man, clock, began_us)
    return None


@inline
def _take_readings(
    port: ptr32, sensing: ptr32, adc: ptr32, sio: ptr32, dead_man: ptr32, began_us: int, elapsed_us: int
) -> int:
    """End the ADC's free run, and take three readings. Nonzero if the current is past one of the part's levels.

    The other work here fills the 2 us of each conversion.
    """
    select_current = port[port_layout.PORT_ADC_SELECT_CURRENT]
    # If other code has used the ADC, the FIFO holds another input's samples.
    used_by_others = (adc[port_layout.ADC_CONTROL] ^ select_current) & port_layout.INPUT_BITS
    polls_left = port[port_layout.PORT_ADC_POLLS]
    adc[port_layout.ADC_CONTROL] = select_current
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
        polls_left -= 1
    adc[port_layout.ADC_FIFO_CONTROL] = port_layout.FIFO_OFF

    # First the current.
    adc[port_layout.ADC_CONTROL] = select_current | port_layout.START_ONCE
    dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.FEED
    dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port[port_layout.PORT_DEAD_MAN_REWIND]
    begin_tick(sensing, began_us, elapsed_us)
    sensing[layout.SENSING_INPUT_LEVELS] = sio[port_layout.SIO_INPUTS] & port[port_layout.PORT_INPUT_LINES]
    place = claim_samples(sensing, _SAMPLES_PER_TICK)
    port[port_layout.PORT_SAMPLES_ADDRESS] = port[port_layout.PORT_SENSING_ADDRESS] + place * table_layout.WORD_BYTES
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
        polls_left -= 1
    current = adc[port_layout.ADC_RESULT]

    # Then the other one of VINI and VM.
    _start_conversion(sensing, adc, layout.SENSING_SECOND_SLOT)
    sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW] = current
    _take_samples(port, adc, current, used_by_others)
    widen_stretch(sensing, layout.BRIEF_RING, current, current)
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
        polls_left -= 1
    other_reading = adc[port_layout.ADC_RESULT]

    # Last, the channel whose turn it is in the scan.
    _start_conversion(sensing, adc, layout.SENSING_SCANNED_SLOT)
    sensing[sensing[layout.SENSING_SECOND_SLOT] + layout.SLOT_RAW] = other_reading
    port[port_layout.PORT_UNCHECKED_TICKS] += 1
    sensing[layout.SENSING_CORRECTED_LINES] |= _wrong_lines(port, sensing, sio)  # other code has changed those
    # The FIFO's samples would bias the mean, since when they are taken depends on what the last tick saw.
    sum_vini(sensing, other_reading if port[port_layout.PORT_SENSES_ON_VM] else current, 1)
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
        polls_left -= 1
    sensing[sensing[layout.SENSING_SCANNED_SLOT] + layout.SLOT_RAW] = adc[port_layout.ADC_RESULT]

    past_a_level = 0
    if not polls_left:
        _note_silent_adc(sensing)
    elif current >= sensing[layout.SENSING_DISCHARGE_COUNTS] or current <= sensing[layout.SENSING_CHARGE_COUNTS]:
        past_a_level = 1
    return past_a_level


@inline
def _start_conversion(sensing: ptr32, adc: ptr32, channel: int) -> None:
    adc[port_layout.ADC_CONTROL] = sensing[sensing[channel] + layout.SLOT_ADC_SELECT] | port_layout.START_ONCE


@inline
def _take_samples(port: ptr32, adc: ptr32, fresh: int, used_by_others: int) -> None:
    """Put the FIFO's samples of the current, and the fresh one, into the history."""
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
    samples[_SAMPLES_FRESH] = fresh
    if adc[port_layout.ADC_FIFO_CONTROL] >> port_layout.FIFO_LEVEL_SHIFT != _FIFO_SAMPLES or used_by_others:
        _empty_fifo(port, used_by_others)
    else:
        port[port_layout.PORT_BUFFERED_SAMPLES] = _FIFO_SAMPLES
        samples[_SAMPLES_FIFO_1] = adc[port_layout.ADC_FIFO]
        samples[_SAMPLES_FIFO_2] = adc[port_layout.ADC_FIFO]
        samples[_SAMPLES_FIFO_3] = adc[port_layout.ADC_FIFO]
        samples[_SAMPLES_FIFO_4] = adc[port_layout.ADC_FIFO]


@inline
def _wrong_lines(port: ptr32, sensing: ptr32, sio: ptr32) -> int:
    """The plain outputs that are not as SENSING_OUTPUT_LEVELS has them."""
    levels = sio[port_layout.SIO_OUTPUTS] ^ port[port_layout.PORT_INVERTED_LINES]
    return int((levels ^ sensing[layout.SENSING_OUTPUT_LEVELS]) & port[port_layout.PORT_OUTPUT_LINES])


@inline
def _note_silent_adc(sensing: ptr32) -> None:
    """The ADC has not answered. That is a fault, which turns the gates off.

    The scanned channel may hold another's reading, so it is given one that is out of bounds, and is never believed.
    """
    sensing[layout.SENSING_PORT_FAULT] |= layout.FAULT_ADC_SILENT
    sensing[sensing[layout.SENSING_SCANNED_SLOT] + layout.SLOT_RAW] = 0


@inline
def _cut_a_short(port: ptr32, sensing: ptr32, past_a_level: int) -> int:
    """A current past a level needs a closer look, unless a stall came before. Nonzero if that used up the tick."""
    time_used_up = 0
    if (
        past_a_level
        and sensing[layout.SENSING_ELAPSED_US] <= sensing[layout.SENSING_STALL_LIMIT_US]
        and port[port_layout.PORT_GATES_OFF] != engine.BOTH_GATES
    ):
        time_used_up = int(_examine_load(port))
    else:
        port[port_layout.PORT_IN_A_SHORT] = 0
        port[port_layout.PORT_TROUGH] = layout.FULL_SCALE
    return time_used_up


@inline
def _start_free_run(port: ptr32, adc: ptr32, clock: ptr32) -> int:
    """Gives the moment of that. On some chips its first sample may come at once; that one is kept out of the FIFO."""
    adc[port_layout.ADC_DIVIDER] = _SAMPLE_DIVIDER
    adc[port_layout.ADC_CONTROL] = port[port_layout.PORT_ADC_SELECT_CURRENT] | port_layout.START_FREE_RUN
    began_us: int = clock[port_layout.CLOCK_US]
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY:
        if clock[port_layout.CLOCK_US] - began_us >= _FIRST_SAMPLE_WAIT_US:
            break
    adc[port_layout.ADC_FIFO_CONTROL] = port_layout.FIFO_ON
    return began_us


@inline
def _widen_by_buffered_samples(port: ptr32, sensing: ptr32) -> None:
    """While the current is inside every level, the history does without these, to save time."""
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
    place = _FIFO_SAMPLES
    while place:
        place -= 1
        sample = samples[place]
        widen_stretch(sensing, layout.BRIEF_RING, sample, sample)


@inline
def _leave_work_to_the_next_tick(port: ptr32, sensing: ptr32) -> None:
    """That one must then not wait long for a short too."""
    port[port_layout.PORT_WAIT_LIMIT_US] = _BRIEF_WAIT_US
    count_uptime(sensing)
    sensing[layout.SENSING_US_SINCE_STEP] += sensing[layout.SENSING_ELAPSED_US]


@inline
def _judge_and_set_gates(port: ptr32, sensing: ptr32, table: ptr32) -> None:
    port[port_layout.PORT_WAIT_LIMIT_US] = _LONG_WAIT_US
    if port[port_layout.PORT_UNJUDGED_SHORT]:  # its current is gone by now, so show the engine the reading from before
        sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW] = port[port_layout.PORT_UNJUDGED_SHORT]
        sensing[layout.SENSING_INPUT_LEVELS] |= layout.SHORT_CUT_LINE
    if (
        int(sense(sensing, table))
        or port[port_layout.PORT_UNJUDGED_SHORT]
        or sensing[layout.SENSING_GATES_TO_CUT] != port[port_layout.PORT_GATES_OFF]
    ):
        _follow_engine(port)


@inline
def _set_plain_outputs(port: ptr32, sensing: ptr32, sio: ptr32) -> None:
    to_toggle = _wrong_lines(port, sensing, sio)
    if to_toggle:
        sio[port[port_layout.PORT_SIO_TOGGLE_WORD]] = to_toggle
    if port[port_layout.PORT_LAST_CELL_BIT] and sensing[layout.SENSING_BYPASS] != port[port_layout.PORT_SHIFTED_BYPASS]:
        _shift_bypass(port)


@inline
def _do_what_can_wait(port: ptr32, sensing: ptr32, table: ptr32, clock: ptr32, began_us: int) -> None:
    """At most one of four jobs, in a tick that has time to spare or once the job can wait no longer."""
    if port[port_layout.PORT_UNCHECKED_TICKS] >= _EARLIEST_CHECK_TICKS and (
        clock[port_layout.CLOCK_US] - began_us < _TIME_TO_SPARE_US
        or port[port_layout.PORT_UNCHECKED_TICKS] >= _LATEST_CHECK_TICKS + port[port_layout.PORT_OUTPUTS_REFRESHED]
    ):
        if port[port_layout.PORT_OUTPUTS_REFRESHED]:
            _check_pins(port)
        elif int(refresh_outputs(sensing, table)):
            _follow_engine(port)
        port[port_layout.PORT_OUTPUTS_REFRESHED] ^= 1
    elif sensing[layout.SENSING_SUMMED_TICKS] >= layout.MEAN_TICKS and (
        clock[port_layout.CLOCK_US] - began_us < _TIME_TO_SPARE_US
        or sensing[layout.SENSING_SUMMED_TICKS] >= _LATEST_MEAN_TICKS
    ):
        # The guard compares VINI with VM, so it needs the current's sample of the same moment.
        samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
        sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW] = samples[_SAMPLES_FRESH]
        if int(take_vini_sum(sensing, table)):
            _follow_engine(port)
        _drift_on(port)
    elif sensing[layout.SENSING_UNKEPT_CAUSES] and sensing[layout.SENSING_KEPT_CAUSES_ADDRESS]:
        if clock[port_layout.CLOCK_US] - began_us < _TIME_TO_SPARE_US:
            pack_cause(sensing, ptr32(sensing[layout.SENSING_KEPT_CAUSES_ADDRESS]))


@inline
def _drift_on(port: ptr32) -> None:
    timer = ptr32(port[port_layout.PORT_PERIOD_ADDRESS])
    chance = port[port_layout.PORT_CHANCE] * _CHANCE_FACTOR + 1 & _CHANCE_MASK
    port[port_layout.PORT_CHANCE] = chance
    drift_us = port_layout.MOST_DRIFT_US - (chance >> _CHANCE_SHIFT) * _DRIFT_STEP_US
    timer[_TIMER_PERIOD] = layout.TICK_US + drift_us if chance & _CHANCE_IS_LONG else layout.TICK_US - drift_us


@inline
def _feed_watchdog_and_dead_man(port: ptr32, sensing: ptr32, dead_man: ptr32, clock: ptr32, began_us: int) -> None:
    if port[port_layout.PORT_WATCHDOG_COUNTS]:
        watchdog = ptr32(port[port_layout.PORT_WATCHDOG_ADDRESS])
        watchdog[port_layout.WATCHDOG_LOAD] = port[port_layout.PORT_WATCHDOG_COUNTS]
    duration_us = clock[port_layout.CLOCK_US] - began_us
    dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.FEED
    sensing[layout.SENSING_STALL_LIMIT_US] = duration_us + port_layout.LONGEST_PAUSE_US
    end_tick(sensing, duration_us)


@micropython.viper
def turn_all_off(port: ptr32, cause: int) -> object:
    """Turn the gates, the spare outputs and the bypasses off, since no tick will run for a while."""
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    sio = ptr32(port[port_layout.PORT_SIO_ADDRESS])
    dead_man = ptr32(port[port_layout.PORT_DEAD_MAN_ADDRESS])
    stand_down(sensing, cause)
    _set_gates(port, sensing[layout.SENSING_GATES_TO_CUT])
    dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.DROP_SPARES
    sio[port[port_layout.PORT_SIO_TOGGLE_WORD]] = _wrong_lines(port, sensing, sio)
    if port[port_layout.PORT_LAST_CELL_BIT]:
        _shift_bypass(port)
    return None


@micropython.viper
def _read_for_others(port: ptr32) -> object:
    """Take the readings that `guarded/adc.py` waits for."""
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    start = port[port_layout.PORT_ADC_SELECT_CURRENT] & ~port_layout.INPUT_BITS | port_layout.START_ONCE
    polls_left = port[port_layout.PORT_ADC_POLLS]
    port[port_layout.PORT_READING_IS_WANTED] = 0
    place = port_layout.PORT_READINGS
    while place != port_layout.PORT_SIZE:
        if port[place] < 0:
            adc[port_layout.ADC_CONTROL] = start
            while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
                polls_left -= 1
            port[place] = adc[port_layout.ADC_RESULT]
        start += 1 << port_layout.INPUT_SHIFT
        place += 1
    return None


@micropython.viper
def _empty_fifo(port: ptr32, used_by_others: int) -> object:
    """Take a FIFO that does not hold the usual four samples of the current. The fresh one stands in for the missing."""
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
    waiting = adc[port_layout.ADC_FIFO_CONTROL] >> port_layout.FIFO_LEVEL_SHIFT & port_layout.FIFO_LEVEL_MASK
    taken = 0
    while waiting:
        waiting -= 1
        sample = adc[port_layout.ADC_FIFO]
        if taken < _FIFO_SAMPLES and not used_by_others:
            samples[taken] = sample
            taken += 1
    port[port_layout.PORT_BUFFERED_SAMPLES] = taken
    while taken < _FIFO_SAMPLES:
        samples[taken] = samples[_SAMPLES_FRESH]
        taken += 1
    return None


@micropython.viper
def _examine_load(port: ptr32) -> int:
    """Make the tick's reading the weakest current since the last tick, so that a break in a load restarts a delay.

    Then time a short, if this is one. Nonzero if that has used up the tick's time.
    """
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    fresh = samples[_SAMPLES_FRESH]
    # A charge current lowers the reading. XOR with the full scale turns the scale over, so that weaker is lower again.
    turn_over = layout.FULL_SCALE if fresh <= sensing[layout.SENSING_CHARGE_COUNTS] else 0
    if not port[port_layout.PORT_GATES_JUST_ON]:  # otherwise the first samples are from before there was a load
        weakest = port[port_layout.PORT_TROUGH]
        place = _FIFO_SAMPLES
        while place:
            place -= 1
            if samples[place] ^ turn_over < weakest:
                weakest = samples[place] ^ turn_over
        if weakest + _NOISE_COUNTS < fresh ^ turn_over:
            sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW] = (weakest + _NOISE_COUNTS) ^ turn_over
    port[port_layout.PORT_TROUGH] = layout.FULL_SCALE
    if fresh >= sensing[layout.SENSING_SHORT_COUNTS] and not port[port_layout.PORT_GATES_OFF] & engine.DO_OFF:
        table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
        if not table[table_layout.OUTPUTS] & engine.SHORT_MASKED:
            return int(_time_short(port))
    port[port_layout.PORT_IN_A_SHORT] = 0
    return 0


@micropython.viper
def _time_short(port: ptr32) -> int:
    """The fresh sample is a short. If its delay ends in this tick, watch it until then, and cut.

    Nonzero if that has used up the tick's time.
    """
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    clock = ptr32(port[port_layout.PORT_CLOCK_ADDRESS])
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])

    # When did it begin? If all five samples show it, and the last tick saw it too, that is known already.
    broken_below = sensing[layout.SENSING_SHORT_COUNTS] - _NOISE_COUNTS
    first_shorted = _SAMPLES_FRESH  # the place of the oldest sample from which all show it
    while first_shorted != _SAMPLES_FIFO_1 and samples[first_shorted - 1] >= broken_below:
        first_shorted -= 1
    if first_shorted != _SAMPLES_FIFO_1 or not port[port_layout.PORT_IN_A_SHORT]:
        port[port_layout.PORT_IN_A_SHORT] = 1
        if first_shorted < port[port_layout.PORT_BUFFERED_SAMPLES]:
            port[port_layout.PORT_SHORT_BEGAN_US] = (
                port[port_layout.PORT_RUN_BEGAN_US] + (first_shorted + 1) * _SAMPLE_US
            )
        else:
            port[port_layout.PORT_SHORT_BEGAN_US] = sensing[layout.SENSING_TICK_BEGAN_US] + _CONVERSION_US
    # Across open FETs any load looks like a short, so it cannot have begun before DO came on.
    if (
        port[port_layout.PORT_GATES_JUST_ON] & engine.DO_OFF
        and port[port_layout.PORT_GATES_ON_AT_US] - port[port_layout.PORT_SHORT_BEGAN_US] > 0
    ):
        port[port_layout.PORT_SHORT_BEGAN_US] = port[port_layout.PORT_GATES_ON_AT_US]

    # When is it due, counted from the start of this tick? Some parts start the short's timer at a lower level. If an
    # unbroken overload has already run that timer out in the engine, the short is due at once.
    due_us = (
        port[port_layout.PORT_SHORT_BEGAN_US]
        + sensing[layout.SENSING_SHORT_DELAY_US]
        - sensing[layout.SENSING_TICK_BEGAN_US]
    )
    if table[table_layout.SET] & table[table_layout.SHORT_TIMER] and not port[port_layout.PORT_GATES_JUST_ON]:
        if (
            sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW]
            >= sensing[layout.SENSING_SHORT_TIMER_COUNTS]
        ):
            due_us = 0
    if due_us > port[port_layout.PORT_WAIT_LIMIT_US]:
        return 0

    # Sample until then. Only a sample below the level stops the cut, so an ADC that falls silent cannot.
    adc[port_layout.ADC_CONTROL] = port[port_layout.PORT_ADC_SELECT_CURRENT] | port_layout.START_ONCE
    while clock[port_layout.CLOCK_US] - sensing[layout.SENSING_TICK_BEGAN_US] < due_us:
        if adc[port_layout.ADC_CONTROL] & port_layout.READY:
            if adc[port_layout.ADC_RESULT] < broken_below:
                port[port_layout.PORT_IN_A_SHORT] = 0
                break
            adc[port_layout.ADC_CONTROL] = port[port_layout.PORT_ADC_SELECT_CURRENT] | port_layout.START_ONCE
    if port[port_layout.PORT_IN_A_SHORT]:
        _set_gates(port, port[port_layout.PORT_GATES_OFF] | sensing[layout.SENSING_GATES_CUT_BY_SHORT])
        port[port_layout.PORT_UNJUDGED_SHORT] = samples[_SAMPLES_FRESH]
    return 1 if clock[port_layout.CLOCK_US] - sensing[layout.SENSING_TICK_BEGAN_US] > _TIME_USED_UP_US else 0


@micropython.viper
def _watch_for_trough(port: ptr32) -> object:
    """Sample without pause for the rest of the tick's time: spaced samples can miss each trough of a chopped load."""
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    clock = ptr32(port[port_layout.PORT_CLOCK_ADDRESS])
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    timer = ptr32(port[port_layout.PORT_PERIOD_ADDRESS])
    # The period swings from each watch to the next, so that troughs cannot keep falling into the gaps between samples.
    swing_us = -port_layout.MOST_DRIFT_US if timer[_TIMER_PERIOD] > layout.TICK_US else port_layout.MOST_DRIFT_US
    timer[_TIMER_PERIOD] = layout.TICK_US + swing_us
    if clock[port_layout.CLOCK_US] - sensing[layout.SENSING_TICK_BEGAN_US] > _TROUGH_WATCH_LATEST_START_US:
        return None
    samples = ptr32(port[port_layout.PORT_SAMPLES_ADDRESS])
    # As in `_examine_load`, a charge current turns the scale over.
    turn_over = layout.FULL_SCALE if samples[_SAMPLES_FRESH] <= sensing[layout.SENSING_CHARGE_COUNTS] else 0
    select_current = port[port_layout.PORT_ADC_SELECT_CURRENT]
    polls_left = port[port_layout.PORT_ADC_POLLS]
    adc[port_layout.ADC_CONTROL] = select_current
    while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
        polls_left -= 1

    # The FIFO is on, so each sample arrives there. The last one is left in it, as the first of the next tick's four.
    while polls_left:
        polls_left -= 1
        if not adc[port_layout.ADC_FIFO_CONTROL] >> port_layout.FIFO_LEVEL_SHIFT:
            adc[port_layout.ADC_CONTROL] = select_current | port_layout.START_ONCE
            sampled_us = clock[port_layout.CLOCK_US]
            while not adc[port_layout.ADC_FIFO_CONTROL] >> port_layout.FIFO_LEVEL_SHIFT and polls_left:
                polls_left -= 1
            if sampled_us - sensing[layout.SENSING_TICK_BEGAN_US] >= _TROUGH_WATCH_END_US:
                # Date the next free run so that this sample counts as its first.
                port[port_layout.PORT_RUN_BEGAN_US] = sampled_us + _CONVERSION_US - _SAMPLE_US
                break
        sample = adc[port_layout.ADC_FIFO] ^ turn_over
        if sample < port[port_layout.PORT_TROUGH]:
            port[port_layout.PORT_TROUGH] = sample
    if not polls_left:
        sensing[layout.SENSING_PORT_FAULT] |= layout.FAULT_ADC_SILENT

    adc[port_layout.ADC_FIFO_CONTROL] = port_layout.FIFO_OFF
    _start_free_run(port, adc, clock)
    return None


@micropython.viper
def _follow_engine(port: ptr32) -> object:
    """Set the gates as the engine wants them, and note its trips in the watchdog's registers that outlive a reset."""
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    if sensing[layout.SENSING_PENDING_EVENT] == layout.KIND_START:
        dead_man = ptr32(port[port_layout.PORT_DEAD_MAN_ADDRESS])
        dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.FEED
        dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.RAISE_GATES
        dead_man[port_layout.DEAD_MAN_INSTRUCTION] = port_layout.RAISE_SPARES
        # This tick has judged everything with the gates off, so its time so far must not count for any timer.
        clock = ptr32(port[port_layout.PORT_CLOCK_ADDRESS])
        sensing[layout.SENSING_US_SINCE_STEP] = sensing[layout.SENSING_TICK_BEGAN_US] - clock[port_layout.CLOCK_US]

    # A busy step of the engine may leave its latches to the next one. Until then, a short that was cut stays cut.
    off = sensing[layout.SENSING_GATES_TO_CUT]
    if not table[table_layout.DIRTY] & ~table_layout.BANKS_DIRTY:
        port[port_layout.PORT_UNJUDGED_SHORT] = 0
    elif port[port_layout.PORT_UNJUDGED_SHORT]:
        off |= sensing[layout.SENSING_GATES_CUT_BY_SHORT]
    if off != port[port_layout.PORT_GATES_OFF]:
        _set_gates(port, off)
    if port[port_layout.PORT_SPARE_OUTPUTS]:
        follow_spare_outputs(port)

    kept = ptr32(port[port_layout.PORT_KEPT_ADDRESS])
    if int(pack(table, sensing[layout.SENSING_HOLD], kept)):
        watchdog = ptr32(port[port_layout.PORT_WATCHDOG_ADDRESS])
        watchdog[port_layout.WATCHDOG_SCRATCH + layout.KEPT_STATE] = kept[layout.KEPT_STATE]
        watchdog[port_layout.WATCHDOG_SCRATCH + layout.KEPT_CELLS] = kept[layout.KEPT_CELLS]
        watchdog[port_layout.WATCHDOG_SCRATCH + layout.KEPT_OWN] = kept[layout.KEPT_OWN]
        watchdog[port_layout.WATCHDOG_SCRATCH + layout.KEPT_CHECK] = kept[layout.KEPT_CHECK]
    return None


@micropython.viper
def _set_gates(port: ptr32, off: int) -> object:
    """Force the pad of each gate in `off` to its off level, and hand the others back to the dead-man. DO goes first."""
    port[port_layout.PORT_DO_PAD_NOW] = (
        port[port_layout.PORT_DO_PAD_OFF] if off & engine.DO_OFF else port[port_layout.PORT_DO_PAD_ON]
    )
    pad = ptr32(port[port_layout.PORT_DO_PAD_ADDRESS])
    pad[port_layout.PAD_CONTROL] = port[port_layout.PORT_DO_PAD_NOW]
    port[port_layout.PORT_CO_PAD_NOW] = (
        port[port_layout.PORT_CO_PAD_OFF] if off & engine.CO_OFF else port[port_layout.PORT_CO_PAD_ON]
    )
    pad = ptr32(port[port_layout.PORT_CO_PAD_ADDRESS])
    pad[port_layout.PAD_CONTROL] = port[port_layout.PORT_CO_PAD_NOW]
    port[port_layout.PORT_GATES_JUST_ON] = port[port_layout.PORT_GATES_OFF] & (engine.BOTH_GATES ^ off)
    if port[port_layout.PORT_GATES_JUST_ON]:
        clock = ptr32(port[port_layout.PORT_CLOCK_ADDRESS])
        port[port_layout.PORT_GATES_ON_AT_US] = clock[port_layout.CLOCK_US]
    port[port_layout.PORT_GATES_OFF] = off
    return None


@micropython.viper
def _check_pins(port: ptr32) -> object:
    """Read back the dead-man and every output's pad, and take back what other code has taken.

    A difference in the dead-man or in a gate's pad also turns the gates off.
    """
    dead_man = ptr32(port[port_layout.PORT_DEAD_MAN_ADDRESS])
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    pio = ptr32(port[port_layout.PORT_PIO_ADDRESS])
    fault = 0
    if (
        not pio[port_layout.PIO_CONTROL] & port_layout.RUN_DEAD_MAN
        or dead_man[port_layout.DEAD_MAN_DIVIDER] != port[port_layout.PORT_DEAD_MAN_DIVIDER]
        or dead_man[port_layout.DEAD_MAN_EXECUTION] != port[port_layout.PORT_DEAD_MAN_EXECUTION]
        or dead_man[port_layout.DEAD_MAN_INSTRUCTION] != port[port_layout.PORT_DEAD_MAN_INSTRUCTION]
        or dead_man[port_layout.DEAD_MAN_PINS] != port[port_layout.PORT_DEAD_MAN_PINS]
    ):
        fault = layout.FAULT_DEAD_MAN_CHANGED
    else:  # its program cannot be read back, so it is written again
        program = ptr32(port[port_layout.PORT_PROGRAM_ADDRESS])
        program[port_layout.PROGRAM_DROP_GATES] = port_layout.DROP_GATES
        if port[port_layout.PORT_SPARE_OUTPUTS]:
            program[port_layout.PROGRAM_DROP_SPARES] = port_layout.DROP_SPARES
    co_pad = ptr32(port[port_layout.PORT_CO_PAD_ADDRESS])
    do_pad = ptr32(port[port_layout.PORT_DO_PAD_ADDRESS])
    if (
        co_pad[port_layout.PAD_CONTROL] != port[port_layout.PORT_CO_PAD_NOW]
        or do_pad[port_layout.PAD_CONTROL] != port[port_layout.PORT_DO_PAD_NOW]
    ):
        fault |= layout.FAULT_PIN_TAKEN
    if port[port_layout.PORT_GATES_OFF] != engine.BOTH_GATES and port[port_layout.PORT_GATE_LINES] & (
        pio[port_layout.PIO_OUTPUTS] ^ -1
    ):
        fault |= layout.FAULT_GATE_DROPPED
    sensing[layout.SENSING_PORT_FAULT] = fault  # an ADC that is still silent adds its bit again in the next tick
    if fault:
        _set_gates(port, engine.BOTH_GATES)

    sio = ptr32(port[port_layout.PORT_SIO_ADDRESS])
    lines = port[port_layout.PORT_PLAIN_PAD_LINES]
    taken = lines & (sio[port[port_layout.PORT_SIO_ENABLED_WORD]] ^ -1)
    sio[port[port_layout.PORT_SIO_ENABLE_WORD]] = lines
    pads = ptr32(port[port_layout.PORT_FIRST_PAD_ADDRESS])
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    while lines:
        line = lines & -lines  # the lowest
        lines ^= line
        pad_at = (
            table[
                table_layout.PLACES
                + (line * table_layout.DE_BRUIJN >> table_layout.HASH_SHIFT & table_layout.HASH_MASK)
            ]
            * port_layout.PADS_APART
        )
        if pads[pad_at] != port_layout.DRIVEN_BY_SIO:
            pads[pad_at] = port_layout.DRIVEN_BY_SIO
            taken |= line
    if port[port_layout.PORT_SPARE_OUTPUTS]:
        taken |= int(follow_spare_outputs(port))
    sensing[layout.SENSING_CORRECTED_LINES] |= taken
    port[port_layout.PORT_SHIFTED_BYPASS] = -1  # a shift register cannot be read back, so the next tick fills it anew
    port[port_layout.PORT_UNCHECKED_TICKS] = 0
    return None


@micropython.viper
def _shift_bypass(port: ptr32) -> object:
    """Fill the shift register that drives the bypasses, last cell first."""
    sio = ptr32(port[port_layout.PORT_SIO_ADDRESS])
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    bypass = sensing[layout.SENSING_BYPASS]
    port[port_layout.PORT_SHIFTED_BYPASS] = bypass
    set_word = port[port_layout.PORT_SIO_SET_WORD]
    clear_word = port[port_layout.PORT_SIO_CLEAR_WORD]
    data_line = port[port_layout.PORT_SHIFT_DATA_LINE]
    clock_line = port[port_layout.PORT_SHIFT_CLOCK_LINE]
    sio[clear_word] = port[port_layout.PORT_SHIFT_LATCH_LINE]  # the outputs take the new bits when this rises again
    cell = port[port_layout.PORT_LAST_CELL_BIT]
    while cell:
        sio[clear_word] = data_line | clock_line
        if bypass & cell:
            sio[set_word] = data_line
        cell >>= 1
        sio[set_word] = clock_line
    sio[set_word] = port[port_layout.PORT_SHIFT_LATCH_LINE]
    return None
