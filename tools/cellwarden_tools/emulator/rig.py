"""A board's front end around the emulated chip: analog inputs, the multiplexer, and the output pins."""

from collections.abc import Mapping
from functools import partial

from rp2040py.gpio_pin import GPIOPinState

from cellwarden.board import Board, layout
from cellwarden.chips import Rp2040, Rp2350
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden_tools.emulator import i2c
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import BoardModel, Surroundings
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.emulator.converter import USUAL, Converter, Variant
from cellwarden_tools.emulator.front_end import Inputs
from cellwarden_tools.emulator.rp2350_layout import Rp2350Layout
from cellwarden_tools.errors import UserError

_LEVELS = {GPIOPinState.LOW: 0, GPIOPinState.HIGH: 1}
_TEMPERATURE_SENSOR, _ROOM_TEMPERATURE_COUNTS = 4, 876  # its input, and 0.706 V of 3.3


class Rig(BoardModel):
    """Boots `files` on a stock image. If the board's chip is the RP2350, the registers are moved to its layout.

    An output that nothing drives counts as at rest, since the board's resistors hold it there.
    """

    def __init__(
        self,
        board: Board,
        files: Mapping[str, bytes],
        adc: IdealAdc | None = None,
        variant: Variant = USUAL,
        flash_divider: int | None = None,
    ) -> None:
        if board.port != "rp2":
            raise UserError(f"{board.name} is not an RP2040 board, and no other is emulated: use a pico board")
        super().__init__(board, adc)
        self.chip = Chip(files, flash_divider)
        self.stuck_address_lines = (0, 0)  # which of the multiplexer's lines are stuck, and at what
        self.surroundings: Surroundings = self.front_end  # a simulated circuit may take its place
        self.analog_pins: dict[int, float] = {}  # by GPIO: a share of the ADC's reference
        self._channels = {(channel["gpio"], channel.get("mux")): name for name, channel in board.channels.items()}
        self._pins: dict[str, bool] = {}
        self._address = self._shifted = self._latched = 0

        mcu = self.chip.mcu
        self.converter = Converter(self.chip.clock, self._sample, variant)
        mcu.peripherals[Rp2040.adc_address >> 12] = self.converter
        self.rp2350 = Rp2350Layout(mcu) if board.chip is Rp2350 else None
        self.chip.on_reset = self._after_reset
        self._attached = {gpio for _, gpio in board.pins()} if not board.made_up else set()
        self._hold_attached_pins()
        for gpio in set(Rp2040.gpios) - self._attached - set(Rp2040.radio_gpios):
            mcu.gpio[gpio].add_listener(partial(self._free_pad_moved, gpio))
        for name, gpio in board.outputs.items():
            mcu.gpio[gpio].add_listener(partial(self._output_moved, name))
        for place, gpio in enumerate(board.mux):
            mcu.gpio[gpio].add_listener(partial(self._address_moved, 1 << place))
        for place, gpio in enumerate(board.balance):
            mcu.gpio[gpio].add_listener(partial(self._bypass_moved, 1 << place))

    def set(self, inputs: Inputs) -> None:
        super().set(inputs)
        for name, value in inputs.items():
            if name in self.board.inputs and isinstance(value, int | float):
                self._pins[name] = value >= 0.5
                self.chip.mcu.gpio[self.board.inputs[name]].set_input_value(value >= 0.5)

    def attach_i2c(self, address: int, device: i2c.Device, sda: int, scl: int) -> None:
        chip = self.chip
        bus = next((bus for bus in chip.i2c_buses if (bus.sda.index, bus.scl.index) == (sda, scl)), None)
        if not bus:
            if len({sda, scl} - self._attached) != 2:
                raise UserError(f"GPIO {sda} and {scl} cannot be an I2C bus: each bus needs two pins of its own")
            self._attached |= {sda, scl}
            chip.i2c_buses.append(bus := i2c.Bus(chip.mcu.gpio[sda], chip.mcu.gpio[scl]))
        if address in bus.devices:
            raise UserError(f"the bus on GPIO {sda} and {scl} already has a device at {address:#04x}")
        bus.devices[address] = device

    @property
    def armed(self) -> bool:
        """Whether the dead-man lets the gates be on."""
        return bool(self.chip.mcu.pio[1].pin_values >> self.board.outputs.get("do", 0) & 1)

    @property
    def now_us(self) -> float:
        return self.chip.now_us

    @property
    def kept(self) -> KeptTrips:
        return KeptTrips(self.chip.scratch[: layout.KEPT_SIZE])

    @property
    def statuses(self) -> int:
        """No pin tells them, so they are read where the firmware keeps them for a reset."""
        kept = self.kept
        return kept.statuses | kept.own_statuses

    def _run(self, duration_us: float) -> None:
        self.chip.run(duration_us)

    def await_start(self) -> None:
        if not self.chip.run_until(lambda: self.armed, 4e6):  # a start without a plan takes about 2 s
            reason = self.chip.execute("import cellwarden\nprint(cellwarden.status())")
            raise UserError("the emulated board did not start: " + " ".join(reason.split()))

    def _sample(self, adc_input: int) -> int:
        stuck, levels = self.stuck_address_lines
        gpio, address = Rp2040.adc_gpios[0] + adc_input, self._address & ~stuck | levels
        name = self._channels.get((gpio, None)) or self._channels.get((gpio, address), "")
        if adc_input == _TEMPERATURE_SENSOR:
            return self.front_end.adc.convert(_ROOM_TEMPERATURE_COUNTS)
        if gpio in self.analog_pins:
            return self.front_end.adc.convert(self.analog_pins[gpio] * (layout.FULL_SCALE + 1))
        if gpio not in self._attached and self.chip.mcu.gpio[gpio].value == GPIOPinState.HIGH:
            return self.front_end.adc.convert(layout.FULL_SCALE)
        if name == "th" and not self.asserted["thermistor_power"]:
            return int(-self.board.channels[name]["volts_at_zero"] / self.board.channels[name]["volts_per_count"])
        return self.surroundings.counts(self.chip.now_us, name)

    def _hold_attached_pins(self) -> None:
        """A front end's amplifiers and resistors outweigh a pad's own pull, so its analog pins do not float."""
        for channel in self.board.channels.values():
            self.chip.mcu.gpio[channel["gpio"]].set_input_value(False)

    def _free_pad_moved(self, gpio: int, state: GPIOPinState, _last: object) -> None:
        """A pad with nothing attached reads back what it drives, and otherwise follows its pull."""
        if gpio in self._attached:
            return
        if state in _LEVELS:
            self.chip.mcu.gpio[gpio].set_input_value(state == GPIOPinState.HIGH)
        elif _last in _LEVELS:
            self.chip.mcu.gpio[gpio].release_input()

    def _output_moved(self, name: str, state: GPIOPinState | None, _last: object = None) -> None:
        idle = self.board.idle_level(name)
        asserted = (idle if state is None else _LEVELS.get(state, idle)) != idle
        if not name.startswith("shift"):
            self.drive(name, asserted)
        elif asserted != self.asserted[name]:
            self.asserted[name] = asserted
            self._shift(name, asserted)

    def _shift(self, pin: str, asserted: bool) -> None:
        if pin == "shift_clock" and asserted:
            self._shifted = (self._shifted << 1 | self.asserted["shift_data"]) & (1 << self.board.cells) - 1
        elif pin == "shift_enable" or (pin == "shift_latch" and asserted):
            if pin == "shift_latch":
                self._latched = self._shifted
            self._bypass(self._latched if self.asserted["shift_enable"] else 0)

    def _address_moved(self, bit: int, state: GPIOPinState, _last: object) -> None:
        self._address = self._address | bit if state == GPIOPinState.HIGH else self._address & ~bit

    def _bypass_moved(self, bit: int, state: GPIOPinState, _last: object) -> None:
        self._bypass(self.bypassed | bit if state == GPIOPinState.HIGH else self.bypassed & ~bit)

    def _after_reset(self) -> None:
        """A reset lets go of every pin, and the model tells no listener."""
        self.converter.reset()
        if self.rp2350:
            self.rp2350.isolate_pads()
        self._address = self.bypassed = 0
        for name in self.board.outputs:
            self._output_moved(name, None)
        self.set(self._pins)
        self._hold_attached_pins()
