"""A board's front end around the emulated chip: analog inputs, the multiplexer, and the output pins."""

from collections.abc import Callable, Mapping
from functools import partial

from rp2040py.gpio_pin import GPIOPinState

from cellwarden.board import Board
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.errors import UserError

_FIRST_ADC_GPIO = 26
_CONVERSION_NS = 2000
_LEVELS = {GPIOPinState.LOW: 0, GPIOPinState.HIGH: 1}


class Rig:
    """Boots `files` on a stock image. `edges` logs each output's changes: (µs, name, asserted).

    An output that nothing drives counts as at rest, since the board's resistors hold it there.
    """

    def __init__(self, board: Board, files: Mapping[str, bytes], adc: IdealAdc | None = None) -> None:
        if board.port != "rp2":
            raise UserError(f"{board.name} is not an RP2040 board, and no other is emulated: use a pico board")
        self.board = board
        self.chip = Chip(files)
        self.edges: list[tuple[float, str, bool]] = []
        self.on_edge: Callable[[str], None] = lambda name: None
        self.on_sample: Callable[[str], None] | None = None
        self.asserted = dict.fromkeys(board.outputs, False)
        self.bypassed = 0
        self.on_bypass: Callable[[], None] = lambda: None
        self.stuck_address_lines = (0, 0)  # which of the multiplexer's lines are stuck, and at what
        self._adc = adc or IdealAdc(board)
        self._positions: dict[str, float] = {}
        self._pins: dict[str, bool] = {}
        self._address = self._shifted = self._latched = self._sample = 0
        self._channels = {(c["gpio"] - _FIRST_ADC_GPIO, c.get("mux")): name for name, c in board.channels.items()}

        mcu = self.chip.mcu
        mcu.adc.on_adc_read = self._start_conversion
        self._conversion = self.chip.clock.create_alarm(lambda: mcu.adc.complete_adc_read(self._sample, False))
        self.chip.on_reset = self._after_reset
        for name, gpio in board.outputs.items():
            mcu.gpio[gpio].add_listener(partial(self._output_moved, name))
        for place, gpio in enumerate(board.mux):
            mcu.gpio[gpio].add_listener(partial(self._address_moved, 1 << place))
        for place, gpio in enumerate(board.balance):
            mcu.gpio[gpio].add_listener(partial(self._bypass_moved, 1 << place))
        self.set({name: channel.get("volts", 0.0) for name, channel in board.channels.items()})

    def set(self, inputs: Mapping[str, float]) -> None:
        """Apply volts (or a ratio, or a pin's level) to the inputs that the board has."""
        for name, value in inputs.items():
            for channel in (name, name + "_coarse"):
                if channel in self.board.channels:
                    self._positions[channel] = self._adc.position(channel, value)
            if name in self.board.inputs:
                self._pins[name] = value >= 0.5
                self.chip.mcu.gpio[self.board.inputs[name]].set_input_value(value >= 0.5)

    @property
    def gates(self) -> tuple[bool, bool]:
        return self.asserted["co"], self.asserted["do"]

    @property
    def armed(self) -> bool:
        """Whether the dead-man lets the gates be on."""
        return bool(self.chip.mcu.pio[1].pin_values)

    def await_start(self) -> None:
        if not self.chip.run_until(lambda: self.armed, 2e6):
            reason = self.chip.execute("import cellwarden\nprint(cellwarden.status())")
            raise UserError("the emulated board did not start: " + " ".join(reason.split()))

    def _start_conversion(self, adc_input: int) -> None:
        stuck, levels = self.stuck_address_lines
        address = self._address & ~stuck | levels
        name = self._channels.get((adc_input, None)) or self._channels.get((adc_input, address), "")
        position = self._positions.get(name, 0.0)  # unused multiplexer inputs are grounded
        if name == "th" and not self.asserted["thermistor_power"]:
            position = self._adc.position(name, 0.0)
        if self.on_sample:
            self.on_sample(name)
        self._sample = self._adc.convert(position)
        self._conversion.schedule(_CONVERSION_NS)

    def _output_moved(self, name: str, state: GPIOPinState | None, _last: object = None) -> None:
        idle = self.board.idle_level(name)
        asserted = (idle if state is None else _LEVELS.get(state, idle)) != idle
        if asserted == self.asserted[name]:
            return
        self.asserted[name] = asserted
        if name.startswith("shift"):
            self._shift(name, asserted)
        else:
            self.edges.append((self.chip.now_us, name, asserted))
            self.on_edge(name)

    def _shift(self, pin: str, asserted: bool) -> None:
        if pin == "shift_clock" and asserted:
            self._shifted = (self._shifted << 1 | self.asserted["shift_data"]) & (1 << self.board.cells) - 1
        elif pin == "shift_enable" or (pin == "shift_latch" and asserted):
            if pin == "shift_latch":
                self._latched = self._shifted
            self.on_bypass()
            self.bypassed = self._latched if self.asserted["shift_enable"] else 0
            self.on_bypass()

    def _address_moved(self, bit: int, state: GPIOPinState, _last: object) -> None:
        self._address = self._address | bit if state == GPIOPinState.HIGH else self._address & ~bit

    def _bypass_moved(self, bit: int, state: GPIOPinState, _last: object) -> None:
        self.on_bypass()
        self.bypassed = self.bypassed | bit if state == GPIOPinState.HIGH else self.bypassed & ~bit
        self.on_bypass()

    def _after_reset(self) -> None:
        """A reset lets go of every pin, and the model tells no listener."""
        self._conversion.cancel()
        self._address = self.bypassed = 0
        for name in self.board.outputs:
            self._output_moved(name, None)
        self.set(self._pins)
