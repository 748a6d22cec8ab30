"""The ESP32 port: it sets up the ADC, the pins and a soft timer for `tick.py`.

A soft tick cannot time a short, nor drop the gates when it stops: the board's comparator latch and its
heartbeat-driven dead-man do those.
"""

import _thread
import time
from array import array

import machine
import micropython
from machine import ADC, RTC, WDT, Pin, Timer
from uctypes import addressof

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.chips import Esp32
from cellwarden.ports import kept_trips, rest
from cellwarden.ports.esp32 import port_layout, tick, words
from cellwarden.ports.esp32.soft_tick import deepest_stack, wait_for_soft_tick

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board

ticks_us: "Any" = time.ticks_us  # the tick does its own arithmetic on it
_WATCHDOG_MS = 8000  # it cannot be stopped again, so it leaves time to connect and repair
_RATES_HZ = (4000, 2000, 1000)
_DISPATCH_US = 15  # what a callback costs beyond the time that it sees itself
_TRIAL_TICKS = 16  # fewer than a start takes, so the gates are off
_TRIAL_READINGS = 8
_AGREEMENT_MV, _LINEAR_MV = 80, 2200
_DELAYS = ("tcu", "tdl", "tdet", "tdiov1", "tdiov2", "tciov")
_SCANS_TICKS = 24  # two of the longest scans: the delays allow for them only at the full rate
_TOLERANCE = 0.2  # of a delay: the narrowest that a datasheet gives
_THREAD_STACK_BYTES = 8192  # a tick may run in any thread, and takes over 3 of the usual 5 kB


class Port:
    ticks_through_writes = False

    def __init__(self, board: "Board") -> None:
        self._board = board
        self._timer = Timer(0)
        self._rtc = RTC()
        self._words = array("i", [0] * port_layout.PORT_FILTERS)
        self._rate_hz, self._durations = _RATES_HZ[0], [0] * _TRIAL_TICKS
        self._feeds_watchdog = True
        tick.stack_use = micropython.stack_use
        _thread.stack_size(_THREAD_STACK_BYTES)
        self._gates = [Pin(board.outputs[name], Pin.OUT, value=board.idle_level(name)) for name in ("co", "do")]
        self._gate_idle = board.idle_level("co") | board.idle_level("do") << 1
        causes = {machine.PWRON_RESET: "power-on", machine.SOFT_RESET: "a soft reset"}
        causes[machine.WDT_RESET] = "a watchdog reset"
        self.reset_cause = causes.get(machine.reset_cause(), "a reset")
        self.stop()

    def kept(self) -> kept_trips.KeptTrips:
        memory, end = self._rtc.memory(), layout.KEPT_SIZE * table_layout.WORD_BYTES
        if len(memory) not in (end, end + layout.KEPT_CAUSES_SIZE * table_layout.WORD_BYTES):
            return kept_trips.KeptTrips()
        return kept_trips.KeptTrips(array("I", memory[:end]), memory[end:])

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        port = words.build(self._board, sensing, table, lambda address: machine.mem32[address])
        port[port_layout.PORT_SENSING_ADDRESS] = addressof(sensing)
        sensing[layout.SENSING_TABLE_ADDRESS] = addressof(table)
        port[port_layout.PORT_DEEPEST_STACK] = deepest_stack()
        port[port_layout.PORT_FEEDS_WATCHDOG] = int(self._feeds_watchdog)
        slots = range(sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_PINS], layout.SLOT_SIZE)
        for gpio in {sensing[slot + layout.SLOT_GPIO] for slot in slots}:
            _set_up_adc(port, gpio)
        pin = sensing[layout.SENSING_PINS]
        while sensing[pin + layout.PIN_LINE]:
            gpio = sensing[pin + layout.PIN_GPIO]
            if gpio >= Esp32.first_input_only_gpio:
                Pin(gpio, Pin.IN)
            else:
                Pin(gpio, Pin.IN, Pin.PULL_UP if sensing[pin + layout.PIN_IS_PULLED_UP] else Pin.PULL_DOWN)
            pin += layout.PIN_SIZE
        # A callback holds only the address of its words, and those of the last start may still be queued.
        self._words[port_layout.PORT_SENSING_ADDRESS] = 0  # the garbage collector would take that for a reference
        self._retired_words, self._words, self._sensing = self._words, port, sensing
        feed: Any = WDT(timeout=_WATCHDOG_MS).feed if self._feeds_watchdog else int
        self._tick = tick.make_tick(addressof(port), ticks_us, feed, self._rtc.memory)
        # If MicroPython runs no more callbacks, ticks by hand must not keep the watchdog from mending that.
        self._tick_by_hand = tick.make_tick(addressof(port), ticks_us, int, self._rtc.memory)
        self._choose_rate()
        self._start_timer()

    def stop(self) -> None:
        self._stop_timer()
        for gate, name in zip(self._gates, ("co", "do")):
            gate.value(self._board.idle_level(name))
        rest(self._board)

    def pause(self, cause: int) -> None:
        self._stop_timer()
        tick.turn_all_off(addressof(self._words), cause)

    def resume(self) -> None:
        self._words[port_layout.PORT_SHORTEST_GAP_US] = 0
        try:
            if machine.freq() != self._clock_hz:
                self._choose_rate()
        finally:
            self._start_timer()

    def leave_watchdog(self) -> None:
        self._feeds_watchdog = False
        self._words[port_layout.PORT_FEEDS_WATCHDOG] = 0

    def cut_gates(self) -> None:
        self._sensing[layout.SENSING_GATES_TO_CUT] = engine.BOTH_GATES
        tick.drive_pins(addressof(self._words))
        self._keep_hold()

    def forget_old_arrays(self) -> None:
        """Its tick has no stack of its own."""

    def let_tick_run(self) -> None:
        wait_for_soft_tick(self._tick_by_hand, self._sensing)

    def gates_on(self) -> "int | None":
        return (self._gates[0].value() | self._gates[1].value() << 1) ^ self._gate_idle

    def tick_hz(self) -> int:
        """The ticks of the last whole second. In the first one, the timer's rate."""
        return self._words[port_layout.PORT_TICK_HZ] or self._rate_hz

    def caveats(self, values: "dict[str, float]") -> "list[str]":
        notes = [self._short_caveat(values)]
        if self._board.description.get("spare_outputs"):
            notes.append("a dead tick leaves the spare outputs as they are, for up to %d s" % (_WATCHDOG_MS // 1000))
        gap = self._words[port_layout.PORT_UNLOADED_STALL_LIMIT_US] / 1e6
        if self._rate_hz < _RATES_HZ[0]:
            notes.append("the processor is slow, so the tick runs at %d Hz" % self._rate_hz)
            gap = max(gap, _SCANS_TICKS / self._rate_hz)
        if late := [key for key in _DELAYS if key in values and values[key] * _TOLERANCE < gap]:
            notes.append(
                "not kept: %s can be up to %g ms late, as in a garbage collection" % (" ".join(late), gap * 1e3)
            )
        return [note for note in notes if note]

    def _short_caveat(self, values: "dict[str, float]") -> str:
        latch = self._board.description.get("short_latch")
        if "heartbeat" not in self._board.outputs:
            return "the short-circuit time is not guaranteed, nor the gates in a stall: this board has no dead-man"
        if "vshort" not in values:
            return ""
        if not latch:
            return "the short-circuit time is not guaranteed: this board has no comparator latch"
        if abs(latch["level_v"] - values["vshort"]) > 0.02 or abs(latch["delay_s"] / values["tshort"] - 1) > 0.2:
            return "the short-circuit time is not guaranteed for this part: the latch is built for %g V and %g us" % (
                latch["level_v"],
                latch["delay_s"] * 1e6,
            )
        return ""

    def _keep_hold(self) -> None:
        """A callback may go on to reset the board before any tick has run."""
        kept_trips.pack(self._sensing[layout.SENSING_TABLE_ADDRESS], True, tick.kept_words)
        self._rtc.memory(tick.kept_words)

    def _start_timer(self) -> None:
        self._sensing[layout.SENSING_LATE_LIMIT_US] = 1_500_000 // self._rate_hz
        self._sensing[layout.RAW_RING + layout.RING_SAMPLE_US] = 1_000_000 // self._rate_hz
        hertz = self._rate_hz * layout.TICK_US // (layout.TICK_US + port_layout.DRIFT_US)
        self._timer.init(mode=Timer.PERIODIC, freq=hertz, callback=self._tick)

    def _stop_timer(self) -> None:
        self._words[port_layout.PORT_SHORTEST_GAP_US] = port_layout.NEVER_US  # callbacks may still be queued
        self._timer.deinit()

    def _choose_rate(self) -> None:
        """Run some ticks by hand, and take the highest rate that leaves half the processor free. Needs no heap."""
        port, durations = self._words, self._durations
        self._sensing[layout.SENSING_LATE_LIMIT_US] = port_layout.LOADED_STALL_LIMIT_US  # these have no rate to keep
        self._sensing[layout.SENSING_TICK_BEGAN_US] = ticks_us()
        for trial in range(_TRIAL_TICKS):
            gap = max(port[port_layout.PORT_SHORTEST_GAP_US], layout.TICK_US)
            while (ticks_us() - self._sensing[layout.SENSING_TICK_BEGAN_US]) & layout.ELAPSED_MASK <= gap:
                pass
            self._tick(None)
            durations[trial] = port[port_layout.PORT_DURATION_US]
        durations.sort()
        usual = durations[_TRIAL_TICKS // 2] + _DISPATCH_US
        for rate in _RATES_HZ:
            if usual * rate <= 500_000:
                self._rate_hz, self._clock_hz = rate, machine.freq()
                return
        raise ValueError("a tick takes %d us on this ESP32, too long even for 1 kHz: raise machine.freq()" % usual)


def _set_up_adc(port: "array[int]", gpio: int) -> None:
    """Have the driver set this input up, and make sure that its registers then give what the driver does.

    The driver leaves its own result in the registers, so agreement alone does not show that they can start a reading.
    """
    read_uv = ADC(Pin(gpio), atten=ADC.ATTN_11DB).read_uv
    by_driver = by_registers = 0.0  # the mean of some readings, in millivolts
    began_a_conversion = False
    for _ in range(_TRIAL_READINGS):
        by_driver += read_uv() / 1000 / _TRIAL_READINGS
        left_by_driver = tick.convert(port, 0)
        seen_at_work = tick.begins_to_convert(port, words.pad_bit(gpio))
        sixteenths = tick.convert(port, 0)
        if seen_at_work or sixteenths != left_by_driver:
            began_a_conversion = True
        if sixteenths == tick.NO_ANSWER:
            raise ValueError("the ADC does not finish a conversion of GPIO %d that is started by its registers" % gpio)
        by_registers += sixteenths / layout.SIXTEENTHS * Esp32.millivolts_per_count / _TRIAL_READINGS
    if not began_a_conversion:
        raise ValueError("the ADC does not begin a conversion of GPIO %d that is started by its registers" % gpio)
    if abs(min(by_driver, _LINEAR_MV) - min(by_registers, _LINEAR_MV)) > _AGREEMENT_MV:
        raise ValueError(
            "GPIO %d reads %d mV by its registers, but %d mV by read_uv()" % (gpio, by_registers, by_driver)
        )
