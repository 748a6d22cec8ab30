"""Build the array that `sensing.py` works on, from a board's description and its calibration."""

from array import array

from cellwarden import engine, table_layout
from cellwarden.board import layout, limits
from cellwarden.board.board_rules import SHORT_LEAD_US, samples_between_ticks, scanned
from cellwarden.conditions import micro
from cellwarden.rules import spare_bit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board
    from cellwarden.rules import Rules
    from cellwarden.settings import Settings

    Calibration = dict[str, list[float]]

CELL_BOUNDS = (-0.2, 5.0)  # no cell reads outside this
LOWEST_RAIL = 10.5  # of the 12 V: the cells' amplifiers need 9.5 V to show 5 V
THERMISTOR_BOUNDS = (0.02, 0.98)
OPEN_TAP = (4.3, 2.0)  # one cell at least this high, and its neighbour this much lower
OPEN_TAP_SPLIT_WITH_FUSE = 1.5  # as near as the datasheet's own test, 4.7 V beside 3.5 V, allows
# A tick can wait this long. A delay that is only a little longer is cut to fit, or the next tick would make it late.
_LONGEST_WAIT_US, _LITTLE_LONGER_US = 220, 20
_CHECK_TOLERANCE = 0.06
_EMPTY_INPUT_VOLTS = 1.0  # an unused input that reads more has a cell on it
_WARM_UP_TICKS = 24  # for VM to settle, on top of three scans
_LAG_COUNTS = 4  # the engine's filtered current may still be past a level when a reading is this far inside it
_TARGETS = {"vini": engine.VINI, "vm": engine.VM, "th": engine.TH, "ctl": engine.CTL}
_BAD_BITS = {
    "check_low": layout.BAD_CHECK_LOW,
    "check_high": layout.BAD_CHECK_HIGH,
    "vm_coarse": layout.BAD_VM,
    "ctl": layout.BAD_CTL,
    "th": layout.BAD_TH,
    "rail": layout.BAD_RAIL,
    "check_unused": layout.BAD_UNUSED,
}
_EVERY_CELL = (1 << engine.MOST_CELLS) - 1
_CELL_AND_NEIGHBOURS = 0b111
_SMALLEST_GAIN = 1 << 14  # times a 16-bit reading, twice this still fits a word
_PINS = (
    ("ctlc", engine.CTLC),
    ("ctld", engine.CTLD),
    ("psi", engine.PSI),
    ("short_latch", engine.SHORT_LATCH),
    ("rail_good", engine.RAIL_GOOD),
)
_WIRES = (
    ("pull_vdd", engine.PULL_VDD),
    ("pull_vss", engine.PULL_VSS),
    ("pso", engine.PSO),
    ("fuse", engine.FUSE),
    ("fault", engine.FAULT),
    ("power_hold", engine.POWER_OFF),
)


class Scan:
    """Fills `sensing` up to the port's words, and keeps it as `words`. `slots` says where each channel lies in it."""

    def __init__(
        self, board: "Board", settings: "Settings", rules: "Rules", calibration: "Calibration", sensing: "array[int]"
    ) -> None:
        self.board = board
        self.slots: dict[str, int] = {}
        self._calibration = calibration
        self._first_unused = "cell%d" % (settings.cells + 1)
        self.words = sensing
        sensing[:] = array("i", [0] * layout.FIRST_SLOT)  # it keeps its place in the heap, and grows within that
        self._fill_header(sensing, settings)
        if board.made_up:  # one slot that is never read
            sensing[layout.SENSING_SCANNED_SLOT] = len(sensing)
            sensing.extend(array("i", [0] * layout.SLOT_SIZE))
            sensing[layout.FIRST_SLOT + layout.SLOT_MAY_BYPASS] = _EVERY_CELL
        else:
            self._add_slots(sensing, settings)
            self._add_current_levels(sensing, settings, rules)
            limits.add(sensing, board, self.scale, settings.values)
        self._add_pins(sensing, settings)
        self._add_wires(sensing, settings.family.SPARE_OUTPUTS)
        sensing[layout.SENSING_POWER_ON_HELPERS] = rules.set_at_power_on

    def channel_of(self, slot: str) -> str:
        """The board's channel that the slot of this name reads."""
        return self._first_unused if slot == "check_unused" else slot

    def _fill_header(self, sensing: "array[int]", settings: "Settings") -> None:
        sensing[layout.SENSING_PHASE] = layout.PHASE_STARTING
        sensing[layout.SENSING_START_TICKS_LEFT] = _WARM_UP_TICKS + 3 * len(scanned(self.board, settings))
        # No real levels, so the first tick passes them on.
        sensing[layout.SENSING_LAST_INPUT_LEVELS] = table_layout.FOREVER
        sensing[layout.SENSING_LATE_LIMIT_US] = layout.TICK_US * 3 // 2
        for level in (layout.SENSING_DISCHARGE_COUNTS, layout.SENSING_SHORT_COUNTS, layout.SENSING_SHORT_TIMER_COUNTS):
            sensing[level] = layout.FULL_SCALE + 1  # out of reach, unless the part has this level
        high, split = OPEN_TAP
        if settings.family.DRIVES_FUSE:
            high, split = min(high, settings.values.get("vcu", high)), OPEN_TAP_SPLIT_WITH_FUSE
        sensing[layout.SENSING_TAP_HIGH], sensing[layout.SENSING_TAP_SPLIT] = engine.ZERO + micro(high), micro(split)
        at_zero, per_count = self.scale("vini")
        sensing[layout.SENSING_NO_CURRENT] = round(-layout.SIXTEENTHS * at_zero / per_count)
        sensing[layout.SENSING_CHARGE_STEPS] = layout.CHARGE_UNIT

    def _add_pins(self, sensing: "array[int]", settings: "Settings") -> None:
        board = self.board
        normal_levels = dict(settings.family.INPUTS, short_latch=0, rail_good=1)
        sensing[layout.SENSING_PINS] = len(sensing)
        for name, engine_input in _PINS:
            line = board.line(board.inputs[name]) if name in board.inputs else 0
            if name == "short_latch" and samples_between_ticks(board):
                line |= layout.SHORT_CUT_LINE
            if line and name in normal_levels:
                is_pulled_up = not normal_levels[name]  # an open pin must read as the level that stops normal use
                sensing.extend(array("i", [line, engine_input, board.inputs.get(name, 0), int(is_pulled_up)]))
        sensing.append(0)

    def _add_wires(self, sensing: "array[int]", spare_outputs: "tuple[str, ...]") -> None:
        board = self.board
        sensing[layout.SENSING_WIRES] = len(sensing)
        for name, output in _WIRES + tuple((name, spare_bit(place)) for place, name in enumerate(spare_outputs)):
            if name in board.outputs:
                sensing.extend(array("i", [output, board.line(board.outputs[name])]))
        sensing.append(0)
        sensing[layout.SENSING_BYPASS_LINES] = sum(board.line(gpio) for gpio in board.balance)
        spare_lines = sum(board.line(gpio) for name, gpio in board.outputs.items() if name in spare_outputs)
        sensing[layout.SENSING_UNWATCHED_OFF_LINES] = sensing[layout.SENSING_BYPASS_LINES] | spare_lines
        while board.balance and 1 << sensing[layout.SENSING_FIRST_BYPASS_PLACE] != board.line(board.balance[0]):
            sensing[layout.SENSING_FIRST_BYPASS_PLACE] += 1

    def _counts(self, name: str, volts: float) -> int:
        """The lowest reading that is at or above `volts`."""
        at_zero, per_count = self.scale(name)
        return int((volts - at_zero) / per_count + 0.999)

    def scale(self, name: str) -> "tuple[float, float]":
        """A channel's value at a reading of 0, and for each further count, with its calibration."""
        if self.board.made_up:
            return layout.MADE_UP_ZERO / 1e6, (1 << layout.MADE_UP_SHIFT) / 1e6
        channel = self.board.channels[self.channel_of(name)]
        gain, offset = self._calibration.get(name, (1.0, 0.0))
        return channel["volts_at_zero"] * gain + offset, channel["volts_per_count"] * gain

    def _bounds(self, name: str) -> "list[int]":
        low, high = self.board.rails
        if name == "check_unused":
            return [0, self._counts(name, _EMPTY_INPUT_VOLTS)]
        if name.startswith("check"):
            volts = self.board.channels[name]["volts"]
            return [
                self._counts(name, volts - _CHECK_TOLERANCE),
                self._counts(name, volts + _CHECK_TOLERANCE),
            ]
        if name == "rail":
            return [self._counts(name, LOWEST_RAIL), high]
        if name == "th" or name.startswith("cell"):
            bounds = THERMISTOR_BOUNDS if name == "th" else CELL_BOUNDS
            return [max(low, self._counts(name, bounds[0])), min(high, self._counts(name, bounds[1]))]
        return [0, layout.FULL_SCALE] if name in ("vini", "vm_coarse") else [low, high]

    def _add_current_levels(self, sensing: "array[int]", settings: "Settings", rules: "Rules") -> None:
        values, sense = settings.values, settings.family.SENSE
        discharge = [values[key] for key in ("vdiov1", "vdiov2", "vshort") if key in values]
        if discharge:
            sensing[layout.SENSING_DISCHARGE_COUNTS] = self._counts(sense, min(discharge)) - _LAG_COUNTS
        if "vciov" in values:
            sensing[layout.SENSING_CHARGE_COUNTS] = self._counts(sense, values["vciov"]) + _LAG_COUNTS
        if rules.short_timer:
            sensing[layout.SENSING_SHORT_TIMER_COUNTS], sensing[layout.SENSING_SHORT_COUNTS] = [
                self._counts(sense, level) for level in rules.short_levels
            ]
            delay = max(round(values["tshort"] * 1e6) - SHORT_LEAD_US, 0)
            sensing[layout.SENSING_SHORT_DELAY_US] = (
                _LONGEST_WAIT_US if 0 < delay - _LONGEST_WAIT_US <= _LITTLE_LONGER_US else delay
            )
            for gate in (engine.CO_OFF, engine.DO_OFF):
                sensing[layout.SENSING_GATES_CUT_BY_SHORT] |= (
                    gate if rules.driving(gate) & rules.bit("short_circuit") else 0
                )

    def _add_slots(self, sensing: "array[int]", settings: "Settings") -> None:
        board = self.board
        turns = scanned(board, settings)
        direct = ["vm", "vini"] if settings.family.SENSE == "vm" else ["vini", "vm"]
        names = direct + turns + (["th"] if "th" in settings.family.INPUTS else [])
        slots = self.slots = {name: len(sensing) + place * layout.SLOT_SIZE for place, name in enumerate(names)}
        for name in names:
            sensing.extend(array("i", self._slot(name)))
            if name in turns:
                sensing[slots[name] + layout.SLOT_NEXT] = slots[turns[(turns.index(name) + 1) % len(turns)]]
        sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_SECOND_SLOT] = slots[direct[0]], slots[direct[1]]
        sensing[layout.SENSING_GUARD + layout.GUARD_VINI_SLOT] = slots["vini"]
        sensing[layout.SENSING_GUARD + layout.GUARD_VM_SLOT] = slots["vm"]
        sensing[layout.SENSING_SCANNED_SLOT] = sensing[layout.SENSING_SCAN_PLACE] = slots[turns[0]]
        if "vm_coarse" in slots:
            sensing[layout.SENSING_FINE_VM_SLOT], sensing[layout.SENSING_COARSE_VM_SLOT] = (
                slots["vm"],
                slots["vm_coarse"],
            )
        if "th" in slots:
            sensing[layout.SENSING_THERMISTOR_SLOT] = slots["th"]
            sensing[layout.SENSING_THERMISTOR_LINE] = board.line(board.outputs["thermistor_power"])
            # The first sample waits for one scan, so that the multiplexer has been checked.
            sensing[layout.SENSING_THERMISTOR_DUE_US] = (len(turns) + 1) * layout.TICK_US

    def _slot(self, name: str) -> "list[int]":
        channel, slot = self.board.channels[self.channel_of(name)], [0] * layout.SLOT_SIZE
        at_zero, per_count = self.scale(name)
        gain, shift = per_count * 1e6, layout.SIXTEENTHS_SHIFT
        while gain < _SMALLEST_GAIN:
            gain, shift = gain * 2, shift + 1
        slot[layout.SLOT_GAIN], slot[layout.SLOT_SHIFT] = int(gain + 0.5), shift
        slot[layout.SLOT_OFFSET] = engine.ZERO + micro(at_zero)
        slot[layout.SLOT_LOWEST_COUNTS], slot[layout.SLOT_HIGHEST_COUNTS] = self._bounds(name)
        slot[layout.SLOT_SCALED_SMOOTH] = table_layout.FOREVER
        slot[layout.SLOT_GPIO] = channel["gpio"]
        for place, gpio in enumerate(self.board.mux):
            if channel.get("mux", 0) >> place & 1:
                slot[layout.SLOT_MUX_LINES] |= self.board.line(gpio)
        slot[layout.SLOT_ENGINE_INPUT], slot[layout.SLOT_BAD_BIT] = _TARGETS.get(name, 0), _BAD_BITS.get(name, 0)
        slot[layout.SLOT_MAY_BYPASS] = _EVERY_CELL
        if name.startswith("cell"):
            number = int(name[len("cell") :])
            slot[layout.SLOT_IS_CELL] = 1
            slot[layout.SLOT_ENGINE_INPUT], slot[layout.SLOT_BAD_BIT] = engine.CELL + number - 1, 1 << number - 1
            slot[layout.SLOT_MAY_BYPASS] &= ~(_CELL_AND_NEIGHBOURS << number - 1 >> 1)
            slot[layout.SLOT_CELL_BELOW] = self.slots.get("cell%d" % (number - 1), self.slots[name])
            slot[layout.SLOT_CELL_ABOVE] = self.slots.get("cell%d" % (number + 1), self.slots[name])
        return slot
