"""Build the array that `sensing.py` works on, from a board's description and its calibration."""

from array import array

from cellwarden import engine, sensing
from cellwarden.conditions import micro

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board
    from cellwarden.settings import Settings

    Calibration = dict[str, list[float]]

CELL_BOUNDS = (-0.2, 5.0)  # no cell reads outside this
THERMISTOR_BOUNDS = (0.02, 0.98)
_CHECK_TOLERANCE = 0.06
_WARM_UP_TICKS = 24  # for VM to settle, on top of three scans
_TARGETS = {"vini": engine.VINI, "vm": engine.VM, "th": engine.TH, "ctl": engine.CTL}
_BAD_BITS = {"check_low": 1 << 16, "check_high": 1 << 17, "th": sensing.BAD_TH}
_PINS = {"ctlc": engine.CTLC, "ctld": engine.CTLD, "psi": engine.PSI, "short_latch": engine.SHORT_LATCH}
_LINES = {
    "pull_vdd": engine.PULL_VDD,
    "pull_vss": engine.PULL_VSS,
    "pso": engine.PSO,
    "fuse": engine.FUSE,
    "fault": engine.FAULT,
}


def scanned(board: "Board", settings: "Settings") -> "list[str]":
    """The channels that take turns, in order. The thermistor comes on top of these."""
    if board.made_up:
        return []
    inputs = settings.family.INPUTS
    names = ["cell%d" % (cell + 1) for cell in range(settings.cells)]
    names += ["vm_coarse"] if "vm" in inputs and "vm_coarse" in board.channels else []
    names += ["ctl"] if "ctl" in inputs else []
    return names + (["check_low", "check_high"] if board.mux else [])


def period(board: "Board", settings: "Settings") -> float:
    """The longest time between two readings of a scanned channel, in seconds."""
    return (len(scanned(board, settings)) + ("th" in settings.family.INPUTS)) * sensing.TICK_US / 1e6


class Scan:
    """The array (`words`), and where each channel's slot lies in it (`slots`).

    `lines` gives the bit of each GPIO in the port's words of pin levels.
    """

    def __init__(self, board: "Board", settings: "Settings", lines: "dict[int, int]") -> None:
        self.board = board
        self.slots: dict[str, int] = {}
        self._scales: dict[str, tuple[float, float]] = {}
        inputs = settings.family.INPUTS
        self.words = s = array("i", bytes(4 * sensing.HEAD_SIZE))
        s[sensing.WARMING] = _WARM_UP_TICKS + 3 * len(scanned(board, settings))
        s[sensing.LAST_DIGITAL] = engine.FOREVER
        s[sensing.SCANNED] = self._append([0] * sensing.UNPAUSED + [0xFFFF])
        if not board.made_up:
            self._add_slots(settings, lines)

        pins = [name for name in _PINS if name in board.inputs and (name in inputs or name == "short_latch")]
        self.pins = {name: board.inputs[name] for name in pins}
        s[sensing.PIN_LIST] = len(s)
        for name, gpio in self.pins.items():
            self._append([lines[gpio], _PINS[name]])
        s[sensing.LINE_LIST] = self._append([0]) + 1
        for name, output in _LINES.items():
            if name in board.outputs:
                self._append([output, lines[board.outputs[name]]])
        self._append([0])
        for gpio in board.balance:
            s[sensing.BYPASS_LINES] |= lines[gpio]
        while board.balance and 1 << s[sensing.BYPASS_SHIFT] != lines[board.balance[0]]:
            s[sensing.BYPASS_SHIFT] += 1

        s[sensing.HISTORY] = len(s)
        s[sensing.KEPT_HISTORY] = len(s) + sensing.HISTORY_SIZE
        s[sensing.EVENTS] = len(s) + 2 * sensing.HISTORY_SIZE
        s[sensing.EVENT_SIZE] = size = sensing.EVENT_HEAD + settings.cells
        self.words = s + array("i", bytes(4 * (2 * sensing.HISTORY_SIZE + sensing.EVENT_COUNT * size)))

    def scale_words(self, calibration: "Calibration") -> "list[tuple[int, array[int]]]":
        """For each slot, where its words from GAIN to HIGH go and what they are."""
        changes = []
        for name, slot in self.slots.items():
            channel = self.board.channels[name]
            gain, offset = calibration.get(name, (1.0, 0.0))
            per_count = channel["volts_per_count"] * gain
            at_zero = channel["volts_at_zero"] * gain + offset
            self._scales[name] = (at_zero, per_count)
            factor, shift = per_count * 1e6, 4
            while factor < 16384:  # as many bits as a 16-bit reading leaves room for
                factor, shift = factor * 2, shift + 1
            low, high = self._bounds(name)
            words = [int(factor + 0.5), shift, engine.ZERO + micro(at_zero), low, high]
            changes.append((slot + sensing.GAIN, array("i", words)))
        return changes

    def counts(self, name: str, volts: float) -> int:
        """The lowest reading that is at or above `volts`."""
        at_zero, per_count = self._scales[name]
        return int((volts - at_zero) / per_count + 0.999)

    def volts(self, name: str, counts: float) -> float:
        at_zero, per_count = self._scales[name]
        return at_zero + per_count * counts

    def _bounds(self, name: str) -> "tuple[int, int]":
        low, high = self.board.rails
        if name.startswith("check"):
            volts = self.board.channels[name]["volts"]
            return self.counts(name, volts - _CHECK_TOLERANCE), self.counts(name, volts + _CHECK_TOLERANCE)
        if name == "th" or name.startswith("cell"):
            bounds = THERMISTOR_BOUNDS if name == "th" else CELL_BOUNDS
            return max(low, self.counts(name, bounds[0])), min(high, self.counts(name, bounds[1]))
        return (0, high) if name == "vm" else (0, 4095)

    def _append(self, words: "list[int]") -> int:
        start = len(self.words)
        self.words.extend(array("i", words))
        return start

    def _add_slots(self, settings: "Settings", lines: "dict[int, int]") -> None:
        s, board = self.words, self.board
        turns = scanned(board, settings)
        direct = ["vm", "vini"] if settings.family.SENSE == "vm" else ["vini", "vm"]
        names = direct + turns + (["th"] if "th" in settings.family.INPUTS else [])
        slots = self.slots = {name: len(s) + place * sensing.SLOT_SIZE for place, name in enumerate(names)}
        for name in names:
            slot = below = above = slots[name]
            target, bit, paused = _TARGETS.get(name, 0), _BAD_BITS.get(name, 0), 0
            if name.startswith("cell"):
                cell = int(name[4:]) - 1
                target, bit, paused = engine.CELL + cell, 1 << cell, 7 << cell >> 1
                below = slots.get("cell%d" % cell, slot)
                above = slots.get("cell%d" % (cell + 2), slot)
            address = board.channels[name].get("mux", 0)
            self._append(
                [0] * sensing.TARGET
                + [target, slots.get(name + "_coarse", slot), 0]
                + [sum(lines[gpio] for place, gpio in enumerate(board.mux) if address >> place & 1)]
                + [0xFFFF & ~paused, bit, below, above]
                + [slots[turns[(turns.index(name) + 1) % len(turns)]] if name in turns else 0]
            )
        s[sensing.FAST], s[sensing.SECOND] = slots[direct[0]], slots[direct[1]]
        s[sensing.SCANNED] = s[sensing.CURSOR] = slots[turns[0]]
        if "th" in slots:
            s[sensing.THERMISTOR] = slots["th"]
            s[sensing.THERMISTOR_POWER] = lines[board.outputs["thermistor_power"]]
            # The first sample waits for one scan, so that the multiplexer has been checked.
            s[sensing.THERMISTOR_AGE] = 512_000 - (len(turns) + 2) * sensing.TICK_US
