"""The RP2040 of a `HostBoard`. It has the emulator's model of the ADC. The processor's time is only estimated."""

from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.ports import kept_trips
from cellwarden.ports.rp2 import pad, port_layout
from cellwarden_tools.emulator.converter import USUAL, Converter, Variant
from cellwarden_tools.emulator.host_chip import SENSING_ADDRESS, Clock, Registers, copy_of_tick

if TYPE_CHECKING:
    from cellwarden_tools.emulator.host_board import HostBoard

_KEPT, _PERIOD = 0x20020000, 0x20030000  # where those words seem to lie
# What the work takes on the emulator, in nanoseconds.
_ENTRY, _SENSE, _STEP, _CLOCK_READ, _ADC_WRITE, _ADC_POLL = 3000, 7000, 18_000, 700, 300, 600
_EXAMINE_LOAD, _TIME_SHORT = 2800, 4500
_ADC_STATUSES = (port_layout.ADC_CONTROL, port_layout.ADC_FIFO_CONTROL)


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


class HostRp2:
    def __init__(self, host: "HostBoard", variant: Variant) -> None:
        self._host, self._core = host, Core(host.pointer, self._sample, variant)
        self._core.code.follow_spare_outputs = lambda port: 0  # here the spare outputs follow the word of pin levels
        self.clock, self.converter = self._core.clock, self._core.converter
        self._channels = {slot: host.plan.scan.channel_of(name) for name, slot in host.plan.scan.slots.items()}
        self._pin_levels = 0
        self._port = port = memoryview(host.sensing)[host.sensing[layout.SENSING_PORT] :]
        port[port_layout.PORT_SENSING_ADDRESS] = SENSING_ADDRESS
        port[port_layout.PORT_KEPT_ADDRESS], port[port_layout.PORT_PERIOD_ADDRESS] = _KEPT, _PERIOD
        self.devices = self._address_space()

    def tick(self) -> None:
        self._core.interrupt(self._port)

    def _address_space(self) -> dict[int, Any]:
        port = self._port
        blocks: dict[int, Any] = defaultdict(lambda: Registers(lambda word: 0))
        blocks |= {_KEPT: kept_trips.new_words(), _PERIOD: self._host.period_us}
        blocks[port[port_layout.PORT_ADC_ADDRESS]] = self._core.adc_registers
        blocks[port[port_layout.PORT_CLOCK_ADDRESS]] = self._core.timer_registers
        blocks[port[port_layout.PORT_SIO_ADDRESS]] = Registers(self._read_pins, self._write_pins)
        blocks[port[port_layout.PORT_FIRST_PAD_ADDRESS]] = Registers(lambda word: port_layout.DRIVEN_BY_SIO)
        blocks[port[port_layout.PORT_PIO_ADDRESS]] = Registers(lambda word: -1)  # running, with its pins high
        for gate in ("co", "do"):
            address, on, off = pad(self._host.board, gate)
            blocks[address] = self._pad(gate, on, off)
        return blocks

    def _pad(self, gate: str, on: int, off: int) -> Registers:
        host = self._host
        return Registers(
            lambda word: on if host.asserted[gate] else off, lambda word, value: host.drive(gate, value == on)
        )

    def _read_pins(self, word: int) -> int:
        if word == port_layout.SIO_INPUTS:
            host = self._host
            high = [gpio for name, gpio in host.board.inputs.items() if host.surroundings.is_high(host.now_us, name)]
            return sum(map(host.board.line, high))
        return self._pin_levels if word == port_layout.SIO_OUTPUTS else -1  # every output is enabled

    def _write_pins(self, word: int, value: int) -> None:
        if word == self._port[port_layout.PORT_SIO_TOGGLE_WORD]:
            self._pin_levels ^= value

    def _sample(self, adc_input: int) -> int:
        sensing, gpio = self._host.sensing, self._host.board.chip.adc_gpios[adc_input]
        slots = sensing[layout.SENSING_CURRENT_SLOT : layout.SENSING_SCANNED_SLOT + 1]
        slot = next(slot for slot in slots if sensing[slot + layout.SLOT_GPIO] == gpio)
        return self._host.surroundings.counts(self._host.now_us, self._channels[slot])
