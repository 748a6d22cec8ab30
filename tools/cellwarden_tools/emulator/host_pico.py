"""The RP2040's own tick under CPython: quick enough to sweep thousands of waveforms.

It has the emulator's model of the ADC. The processor's time is only estimated.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

from cellwarden import table_layout
from cellwarden.board import Board, layout
from cellwarden.ports import kept_trips
from cellwarden.ports.rp2 import pad, port_layout
from cellwarden.settings import Settings
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import Surroundings
from cellwarden_tools.emulator.converter import USUAL, Converter, Variant
from cellwarden_tools.emulator.host_board import HostBoard, Registers, copy_of_tick

_SENSING, _TABLE, _KEPT, _PERIOD = 0x20000000, 0x20010000, 0x20020000, 0x20030000  # where the arrays seem to lie
# What the work takes on the emulator, in nanoseconds.
_ENTRY, _SENSE, _STEP, _CLOCK_READ, _ADC_WRITE, _ADC_POLL = 9000, 14_000, 30_000, 800, 300, 700
_EXAMINE_LOAD, _TIME_SHORT = 7600, 9000
_ADC_STATUSES = (port_layout.ADC_CONTROL, port_layout.ADC_FIFO_CONTROL)


class _Alarm:
    def __init__(self, clock: "Clock", action: Callable[[], None]) -> None:
        self._clock, self.action = clock, action

    def schedule(self, nanoseconds: float) -> None:
        self._clock.due[self] = self._clock.nanos + nanoseconds

    def cancel(self) -> None:
        self._clock.due.pop(self, None)


class Clock:
    """As much of rp2040py's clock as the ADC's model needs, so that this runs without the emulator."""

    def __init__(self) -> None:
        self.nanos = 0.0
        self.due: dict[_Alarm, float] = {}

    def create_alarm(self, action: Callable[[], None]) -> _Alarm:
        return _Alarm(self, action)

    def tick(self, nanoseconds: float) -> None:
        end, due = self.nanos + nanoseconds, self.due
        while due and due[alarm := min(due, key=due.__getitem__)] <= end:
            self.nanos = due.pop(alarm)
            alarm.action()
        self.nanos = end


class Core:
    """The tick's code, the time that it takes, and the two devices that it waits for: the timer and the ADC."""

    def __init__(self, pointer: Callable[[Any], Any], sample: Callable[[int], int], variant: Variant = USUAL) -> None:
        self.slowness = 1.0  # against 125 MHz. The timer and the ADC have clocks of their own
        self.clock = Clock()
        self.converter = Converter(self.clock, sample, variant)
        self.timer_registers = Registers(self._read_timer)
        self.adc_registers = Registers(self._read_adc, self._write_adc)
        self.code = code = copy_of_tick("rp2", pointer)
        self._real_sense, code.sense = code.sense, self._sense
        code._examine_load = self._taking(_EXAMINE_LOAD, code._examine_load)
        code._time_short = self._taking(_TIME_SHORT, code._time_short)

    def interrupt(self, port: Any) -> None:
        self.clock.tick(_ENTRY * self.slowness)
        self.code.tick(port)

    def _sense(self, words: Any, table: Any) -> int:
        before = table[table_layout.NOW]
        changed: int = self._real_sense(words, table)
        self.clock.tick((_SENSE + _STEP * (table[table_layout.NOW] != before)) * self.slowness)
        return changed

    def _taking(self, nanoseconds: int, function: Callable[[Any], int]) -> Callable[[Any], int]:
        def timed(port: Any) -> int:
            self.clock.tick(nanoseconds * self.slowness)
            return function(port)

        return timed

    def _read_timer(self, word: int) -> int:
        now = int(self.clock.nanos // 1000)
        self.clock.tick(_CLOCK_READ * self.slowness)
        return now

    def _read_adc(self, word: int) -> int:
        if word in _ADC_STATUSES and self.converter.busy:
            self.clock.tick(_ADC_POLL * self.slowness)
        return self.converter.read_uint32(4 * word)

    def _write_adc(self, word: int, value: int) -> None:
        self.clock.tick(_ADC_WRITE * self.slowness)
        self.converter.write_uint32(4 * word, value)


class HostPico(HostBoard):
    def __init__(
        self,
        board: Board,
        settings: Settings,
        surroundings: Surroundings | None = None,
        adc: IdealAdc | None = None,
        variant: Variant = USUAL,
    ) -> None:
        super().__init__(board, settings, surroundings, adc)
        self._core = Core(self._pointer, self._sample, variant)
        self._core.code.follow_spare_outputs = lambda port: 0  # here the spare outputs follow the word of pin levels
        self._clock, self.converter = self._core.clock, self._core.converter
        self._pin_levels = 0
        self._port = port = memoryview(self.sensing)[self.sensing[layout.SENSING_PORT] :]
        port[port_layout.PORT_SENSING_ADDRESS], port[port_layout.PORT_KEPT_ADDRESS] = _SENSING, _KEPT
        self.sensing[layout.SENSING_TABLE_ADDRESS], port[port_layout.PORT_PERIOD_ADDRESS] = _TABLE, _PERIOD
        self._blocks = self._address_space()

    @property
    def now_us(self) -> float:
        return self._clock.nanos / 1000

    def call_after(self, delay_us: float, action: Callable[[], None]) -> None:
        """Even in the middle of a tick."""
        self._clock.create_alarm(action).schedule(delay_us * 1000)

    def _wait_until(self, time_us: float) -> None:
        self._clock.tick(max(time_us - self.now_us, 0) * 1000)

    def _tick(self) -> None:
        self._core.interrupt(self._port)

    def _pointer(self, address: Any) -> Any:
        if type(address) is not int:
            return address
        if _SENSING < address < _TABLE:
            return memoryview(self.sensing)[(address - _SENSING) // 4 :]
        return self._blocks[address]

    def _address_space(self) -> dict[int, Any]:
        port = self._port
        blocks: dict[int, Any] = defaultdict(lambda: Registers(lambda word: 0))
        blocks |= {_SENSING: self.sensing, _TABLE: self._table, _KEPT: kept_trips.new_words(), _PERIOD: self.period_us}
        blocks[port[port_layout.PORT_ADC_ADDRESS]] = self._core.adc_registers
        blocks[port[port_layout.PORT_CLOCK_ADDRESS]] = self._core.timer_registers
        blocks[port[port_layout.PORT_SIO_ADDRESS]] = Registers(self._read_pins, self._write_pins)
        blocks[port[port_layout.PORT_FIRST_PAD_ADDRESS]] = Registers(lambda word: port_layout.DRIVEN_BY_SIO)
        blocks[port[port_layout.PORT_PIO_ADDRESS]] = Registers(lambda word: -1)  # running, with its pins high
        for gate in ("co", "do"):
            address, on, off = pad(self.board, gate)
            blocks[address] = self._pad(gate, on, off)
        return blocks

    def _pad(self, gate: str, on: int, off: int) -> Registers:
        return Registers(
            lambda word: on if self.asserted[gate] else off, lambda word, value: self._drive(gate, value == on)
        )

    def _read_pins(self, word: int) -> int:
        if word == port_layout.SIO_INPUTS:
            return self._digital()
        return self._pin_levels if word == port_layout.SIO_OUTPUTS else -1  # every output is enabled

    def _write_pins(self, word: int, value: int) -> None:
        if word == self._port[port_layout.PORT_SIO_TOGGLE_WORD]:
            self._pin_levels ^= value

    def _sample(self, adc_input: int) -> int:
        sensing, gpio = self.sensing, self.board.chip.adc_gpios[adc_input]
        slots = sensing[layout.SENSING_CURRENT_SLOT : layout.SENSING_SCANNED_SLOT + 1]
        slot = next(slot for slot in slots if sensing[slot + layout.SLOT_GPIO] == gpio)
        return self._surroundings.counts(self.now_us, self._channels[slot])
