"""The ESP32's tick: ADC1 and the pins, driven through their registers. `port.py` sets them up.

It is a soft callback, so it comes late, in bunches or not at all, and it counts the time that really passed. It
runs no bytecode, since a Ctrl-C would land there in place of `main.py`. It cannot time a short: a comparator and a
latch on the board cut that, and the tick reads the latch as a digital input.

`port` points at the words of `port_layout.py`, `sensing` at the array of `board/layout.py`, and `table` at that of
`table_layout.py`.
"""

import sys

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.ports import kept_trips
from cellwarden.ports.bookkeeping import begin_tick, end_tick, sum_vini, time_since_tick_began
from cellwarden.ports.esp32 import port_layout
from cellwarden.ports.history import claim_samples, widen_stretch
from cellwarden.ports.kept_trips import pack, pack_cause
from cellwarden.ports.sensing import refresh_outputs, sense, stand_down, take_vini_sum

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, inline, micropython, ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


_SETTLING_US = const(90)  # for the multiplexer after a tick, and for `main.py`
_NOISE = const(28 * layout.SIXTEENTHS)  # nearly five deviations of 6 mV
_ADC_POLLS = const(500)  # after so many, the ADC is taken for dead
_FEED_TICKS = const(256)  # a power of two
_CHECK_US = const(3600)  # so that the pins are read back within 5 ms, at the lowest rate too
_HIGHER_THAN_ANY_VM = const(engine.ZERO + 100_000_000)
NO_ANSWER = const(-1)

kept_words = kept_trips.new_words(layout.KEPT_SIZE + layout.KEPT_CAUSES_SIZE)
stack_use: "Any" = int  # on a board, the port puts `micropython.stack_use` here


def make_tick(address: int, now: "Any", feed: "Any", keep: "Any") -> "Callable[[object], Any]":
    """The timer's callback. `now` is the clock, `feed` feeds the watchdog, and `keep` writes RTC memory.

    Calling a closure over more than four names would allocate.
    """

    @micropython.viper
    def tick(timer: object) -> object:
        port = ptr32(int(address))
        if port[port_layout.PORT_SHORTEST_GAP_US] == port_layout.NEVER_US:  # its sensing array may be gone
            return None
        sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
        began_us = int(now())
        elapsed_us = time_since_tick_began(sensing, began_us)
        if elapsed_us < port[port_layout.PORT_SHORTEST_GAP_US]:
            return None
        table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
        if int(stack_use()) > port[port_layout.PORT_DEEPEST_STACK]:  # half a tick would be worse than none
            stand_down(sensing, layout.STALL_OUT_OF_STACK)
            drive_pins(port)
            if port[port_layout.PORT_FEEDS_WATCHDOG]:
                feed()
            return None

        begin_tick(sensing, began_us, elapsed_us)
        _take_readings(port)
        if elapsed_us > sensing[layout.SENSING_LATE_LIMIT_US] and table[table_layout.OUTPUTS] & engine.DO_OFF:
            _doubt_coarse_vm(sensing)
        ticks = _ticks_passed(port, sensing, elapsed_us)
        sum_vini(sensing, sensing[port[port_layout.PORT_VINI_SLOT] + layout.SLOT_RAW], ticks)
        changed = int(sense(sensing, table))
        changed |= _do_what_is_due(port, sensing, table, elapsed_us)
        drive_pins(port)
        if changed:
            changed = int(pack(table, sensing[layout.SENSING_HOLD], kept_words))
        if sensing[layout.SENSING_UNKEPT_CAUSES]:
            pack_cause(sensing, ptr32(uint(ptr32(kept_words)) + layout.KEPT_SIZE * table_layout.WORD_BYTES))
            changed |= 0 if sensing[layout.SENSING_UNKEPT_CAUSES] else 1
        if changed:
            keep(kept_words)
        _count_tick(port, sensing, feed)
        duration_us = time_since_tick_began(sensing, int(now()))
        port[port_layout.PORT_DURATION_US] = duration_us
        port[port_layout.PORT_SHORTEST_GAP_US] = duration_us + _SETTLING_US
        end_tick(sensing, duration_us)
        return None

    return tick


@inline
def _ticks_passed(port: ptr32, sensing: ptr32, elapsed_us: int) -> int:
    """How many ticks of the full rate this one stands for. A stall counts for none."""
    uncounted_us = port[port_layout.PORT_UNCOUNTED_US]
    if elapsed_us <= sensing[layout.SENSING_STALL_LIMIT_US]:
        uncounted_us += elapsed_us
    ticks = 0
    while uncounted_us >= layout.TICK_US:
        uncounted_us -= layout.TICK_US
        ticks += 1
    port[port_layout.PORT_UNCOUNTED_US] = uncounted_us
    return ticks


@inline
def _do_what_is_due(port: ptr32, sensing: ptr32, table: ptr32, elapsed_us: int) -> int:
    """Now and then read the pins back, and work the mean out. Nonzero if a trip or an output has changed."""
    changed = 0
    port[port_layout.PORT_UNCHECKED_US] += elapsed_us
    if port[port_layout.PORT_UNCHECKED_US] >= _CHECK_US:
        port[port_layout.PORT_UNCHECKED_US] = 0
        _check_pins(port)
        changed = int(refresh_outputs(sensing, table))
    if sensing[layout.SENSING_SUMMED_TICKS] >= layout.MEAN_TICKS:
        changed |= int(take_vini_sum(sensing, table))
    return changed


@inline
def _count_tick(port: ptr32, sensing: ptr32, feed: "Any") -> None:
    """Count the ticks of each second, and feed the watchdog in some of them."""
    if sensing[layout.SENSING_UPTIME_SECONDS] != port[port_layout.PORT_THIS_SECOND]:
        port[port_layout.PORT_THIS_SECOND] = sensing[layout.SENSING_UPTIME_SECONDS]
        port[port_layout.PORT_TICK_HZ] = port[port_layout.PORT_TICKS]
        port[port_layout.PORT_TICKS] = 0
    if not port[port_layout.PORT_TICKS] & (_FEED_TICKS - 1) and port[port_layout.PORT_FEEDS_WATCHDOG]:
        feed()
    port[port_layout.PORT_TICKS] += 1


@micropython.viper
def turn_all_off(port: ptr32, cause: int) -> object:
    """Turn the gates, the spare outputs and the bypasses off, since no tick will run for a while."""
    stand_down(ptr32(port[port_layout.PORT_SENSING_ADDRESS]), cause)
    return drive_pins(port)


@micropython.viper
def convert(port: ptr32, next_pad_bit: int) -> int:
    """Give the last conversion, in sixteenths of a count, or NO_ANSWER. Start one on the next pad, if there is one."""
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    polls_left = _ADC_POLLS
    result = adc[port_layout.ADC_MEASURE]
    while not result & port_layout.DONE and polls_left:
        polls_left -= 1
        result = adc[port_layout.ADC_MEASURE]
    if next_pad_bit:
        # As an argument, this would be a big integer, which allocates.
        select = port[port_layout.PORT_BY_SOFTWARE] | next_pad_bit
        adc[port_layout.ADC_MEASURE] = select
        while adc[port_layout.ADC_STATUS] & port_layout.BUSY and polls_left:
            polls_left -= 1
        adc[port_layout.ADC_MEASURE] = select | port_layout.START
    if not polls_left:
        return NO_ANSWER
    raw = result & layout.FULL_SCALE
    return int(
        port[port_layout.PORT_SIXTEENTHS_AT_ZERO]
        + (raw * port[port_layout.PORT_SIXTEENTHS_AT_FULL_SCALE] >> port_layout.RAW_BITS)
    )


@micropython.viper
def begins_to_convert(port: ptr32, pad_bit: int) -> int:
    """Start a conversion. Nonzero if the ADC was then seen at work: ESP-IDF's own driver relies on DONE falling."""
    adc = ptr32(port[port_layout.PORT_ADC_ADDRESS])
    select = port[port_layout.PORT_BY_SOFTWARE] | pad_bit
    adc[port_layout.ADC_MEASURE] = select
    adc[port_layout.ADC_MEASURE] = select | port_layout.START
    return 0 if adc[port_layout.ADC_MEASURE] & port_layout.DONE else 1


@micropython.viper
def _take_readings(port: ptr32) -> object:
    """Average the noise out of the three readings, and choose the stall limit by the current.

    Each conversion runs while other work is done.
    """
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    gpio = ptr32(port[port_layout.PORT_GPIO_ADDRESS])
    next_filter = ptr32(
        uint(port) + (port_layout.PORT_FILTERS + sensing[layout.SENSING_CURRENT_SLOT]) * table_layout.WORD_BYTES
    )
    convert(port, next_filter[port_layout.FILTER_PAD_BIT])
    levels = 0
    digital = ptr32(uint(port) + port[port_layout.PORT_INPUTS] * table_layout.WORD_BYTES)
    while digital[port_layout.DIGITAL_LINE]:
        if gpio[digital[port_layout.DIGITAL_WORD]] & digital[port_layout.DIGITAL_BIT]:
            levels |= digital[port_layout.DIGITAL_LINE]
        digital = ptr32(uint(digital) + port_layout.DIGITAL_SIZE * table_layout.WORD_BYTES)
    sensing[layout.SENSING_INPUT_LEVELS] = levels

    channel = layout.SENSING_CURRENT_SLOT
    while channel <= layout.SENSING_SCANNED_SLOT:
        this_filter = next_filter
        next_pad_bit = 0
        if channel != layout.SENSING_SCANNED_SLOT:
            next_filter = ptr32(
                uint(port) + (port_layout.PORT_FILTERS + sensing[channel + 1]) * table_layout.WORD_BYTES
            )
            next_pad_bit = next_filter[port_layout.FILTER_PAD_BIT]
        reading = int(convert(port, next_pad_bit))
        if reading == NO_ANSWER:  # a fault, which turns the gates off; and 0 is a reading that is not believed
            sensing[layout.SENSING_PORT_FAULT] |= layout.FAULT_ADC_SILENT
            reading = 0
        change = reading - this_filter[port_layout.FILTER_AVERAGE]
        last_jump = this_filter[port_layout.FILTER_LAST_JUMP]
        this_filter[port_layout.FILTER_LAST_JUMP] = 0
        if change >= -_NOISE and change <= _NOISE:
            rounding = 1 << this_filter[port_layout.FILTER_SHIFT] >> 1
            reading = this_filter[port_layout.FILTER_AVERAGE] + (
                (change + rounding) >> this_filter[port_layout.FILTER_SHIFT]
            )
            this_filter[port_layout.FILTER_AVERAGE] = reading
        elif (change > 0 and last_jump > 0) or (change < 0 and last_jump < 0):  # two readings agree on a jump
            this_filter[port_layout.FILTER_AVERAGE] = reading
        else:
            this_filter[port_layout.FILTER_LAST_JUMP] = change
        sensing[sensing[channel] + layout.SLOT_RAW] = (reading + (layout.SIXTEENTHS >> 1)) >> layout.SIXTEENTHS_SHIFT
        channel += 1

    current = sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_RAW]
    place = claim_samples(sensing, 1)
    sensing[place] = current
    widen_stretch(sensing, layout.BRIEF_RING, current, current)
    if current >= sensing[layout.SENSING_DISCHARGE_COUNTS] or current <= sensing[layout.SENSING_CHARGE_COUNTS]:
        sensing[layout.SENSING_STALL_LIMIT_US] = port_layout.LOADED_STALL_LIMIT_US
    else:
        sensing[layout.SENSING_STALL_LIMIT_US] = port[port_layout.PORT_UNLOADED_STALL_LIMIT_US]
    return None


@micropython.viper
def drive_pins(port: ptr32) -> object:
    """Write each pin that moves. The heartbeat moves every time."""
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    gpio = ptr32(port[port_layout.PORT_GPIO_ADDRESS])
    before = port[port_layout.PORT_PIN_LEVELS]
    levels = sensing[layout.SENSING_OUTPUT_LEVELS] << port_layout.FIRST_PLAIN_PLACE | port[
        port_layout.PORT_HEARTBEAT_BIT
    ] & (before ^ -1)
    if not sensing[layout.SENSING_GATES_TO_CUT] & engine.CO_OFF:
        levels |= port_layout.BIT_CO
    if not sensing[layout.SENSING_GATES_TO_CUT] & engine.DO_OFF:
        levels |= port_layout.BIT_DO
    elif before & port_layout.BIT_DO:
        _doubt_coarse_vm(sensing)
    port[port_layout.PORT_PIN_LEVELS] = levels
    moved = levels ^ before
    high = levels ^ port[port_layout.PORT_INVERTED_PINS]
    output = ptr32(uint(port) + port[port_layout.PORT_OUTPUTS] * table_layout.WORD_BYTES)
    while moved:
        if moved & 1:
            register = output[port_layout.OUTPUT_SET_WORD] + (0 if high & 1 else port_layout.TO_CLEAR)
            gpio[register] = output[port_layout.OUTPUT_BIT]
        moved >>= 1
        high >>= 1
        output = ptr32(uint(output) + port_layout.OUTPUT_SIZE * table_layout.WORD_BYTES)
    return None


@micropython.viper
def _check_pins(port: ptr32) -> object:
    """Read back each output's level, direction and source, and put right what other code has changed.

    A gate or the heartbeat that was changed also turns the gates off.
    """
    sensing = ptr32(port[port_layout.PORT_SENSING_ADDRESS])
    gpio = ptr32(port[port_layout.PORT_GPIO_ADDRESS])
    high = port[port_layout.PORT_PIN_LEVELS] ^ port[port_layout.PORT_INVERTED_PINS]
    taken = 0
    pin = 1
    output = ptr32(uint(port) + port[port_layout.PORT_OUTPUTS] * table_layout.WORD_BYTES)
    while output[port_layout.OUTPUT_SET_WORD]:
        set_word = output[port_layout.OUTPUT_SET_WORD]
        bit = output[port_layout.OUTPUT_BIT]
        wanted = bit if high & pin else 0
        if bit and (
            gpio[set_word + port_layout.TO_LEVELS] & bit != wanted
            or not gpio[set_word + port_layout.TO_ENABLED] & bit
            or gpio[output[port_layout.OUTPUT_ROUTE_WORD]] != output[port_layout.OUTPUT_ROUTE]
        ):
            gpio[set_word if wanted else set_word + port_layout.TO_CLEAR] = bit
            gpio[set_word + port_layout.TO_ENABLE] = bit
            gpio[output[port_layout.OUTPUT_ROUTE_WORD]] = output[port_layout.OUTPUT_ROUTE]
            taken |= pin
        pin <<= 1
        output = ptr32(uint(output) + port_layout.OUTPUT_SIZE * table_layout.WORD_BYTES)
    sensing[layout.SENSING_PORT_FAULT] = (
        layout.FAULT_PIN_TAKEN if taken & (port_layout.BIT_DO | port_layout.BIT_CO | port_layout.BIT_HEARTBEAT) else 0
    )
    sensing[layout.SENSING_CORRECTED_LINES] |= taken >> port_layout.FIRST_PLAIN_PLACE
    return None


@micropython.viper
def _doubt_coarse_vm(sensing: ptr32) -> object:
    """Take VM's coarse range for high until it is read again. With ticks missing, a stale one could release a trip."""
    if sensing[layout.SENSING_COARSE_VM_SLOT]:
        coarse_slot = ptr32(uint(sensing) + sensing[layout.SENSING_COARSE_VM_SLOT] * table_layout.WORD_BYTES)
        coarse_slot[layout.SLOT_VALUE] = _HIGHER_THAN_ANY_VM
        coarse_slot[layout.SLOT_SCALED_SMOOTH] = table_layout.FOREVER
    return None
