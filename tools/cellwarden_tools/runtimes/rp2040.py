"""The whole firmware on the emulated RP2040: volts in at the ADC, results out at the pins."""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from cellwarden.board import Board
from cellwarden.board.layout import TICK_US
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.rig import Rig
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes.edge_causes import GATE_BITS, GateEdge
from cellwarden_tools.runtimes.outputs import output_bits

# A bypass pauses while three cells and the thermistor are measured. Only a longer gap ends it.
_LONGEST_PAUSE_US = 5 * TICK_US
_STATUSES_FOLLOW_US = 3 * TICK_US  # a short is cut before the engine hears of it, which can take two more ticks
_RELEASE_FOLLOWS_US = 30  # in the same tick. VM must answer soon, or a load would look like a short
_AT_ONCE_US = 2  # a tick sets one gate after the other
_Result = tuple[int, int, int]


@dataclass
class _Move:
    """Gates and spare outputs that have moved together, and whose statuses and cause are still to come."""

    at: float
    told_by: float
    pins: dict[str, GateEdge | None]


class _Change(NamedTuple):
    at: int
    result: _Result
    cause: str


class Rp2040:
    """No pin tells the statuses' names, so they are read where the firmware keeps them for a reset."""

    def __init__(self, settings: Settings, board: Board | None = None, rig: Rig | None = None) -> None:
        board = rig.board if rig else boards.without_its_guard(board or boards.smallest_for(settings))
        if board.made_up:
            raise UserError(f"{board.name} has no inputs to apply volts to: use pico_1s, pico_5s or pico_10s")
        self.rig = rig or Rig(board, build.tree(board, settings))
        self.now = self.changed_at = 0
        self.result, self.cause = (0, 0, 0), ""
        self.origin_us: float | None = None  # the start, by the chip's clock
        self._outputs = output_bits(settings)
        self._last_bypassed = [-1e9] * settings.cells if "vbu" in settings.values else []
        self._spares = settings.family.SPARE_OUTPUTS
        self._asserted = dict(self.rig.asserted)
        self._move: _Move | None = None
        self._changes: deque[_Change] = deque()  # those that `advance` has yet to show
        self._latest = _Change(0, self.result, "")
        self.rig.on_edge = self._on_edge
        self.rig.on_bypass.append(self._note_bypass)
        self.rig.chip.on_scratch = self._on_statuses

    def set(self, inputs: Mapping[str, int]) -> None:
        self.rig.set({name: value / 1e6 for name, value in inputs.items()})
        if self.origin_us is None:
            self.rig.await_start()
            self.rig.chip.run(_LONGEST_PAUSE_US)
            self.origin_us, self.result = self.rig.chip.now_us, self._shown()
            self._latest = _Change(0, self.result, "")

    def advance(self, duration: int) -> None:
        """The chip may run a little further, until it has told why a gate moved. No change is shown before its time."""
        assert self.origin_us is not None
        chip, end = self.rig.chip, self.now + duration
        while not self._changes and (self._move or chip.now_us < self.origin_us + end):
            left = (self._move.told_by if self._move else self.origin_us + end) - chip.now_us
            chip.run(min(left, TICK_US) if self._last_bypassed else left)
            if not self._move or round(self._move.told_by - chip.now_us) <= 0:
                self._look()
        if self._changes and self._changes[0].at <= end:
            self.changed_at, self.result, self.cause = self._changes.popleft()
            reached = self.now if self._changes or self._move else round(chip.now_us - self.origin_us)
            end = max(min(reached, end), self.changed_at)
        self.now = end

    def resting_state(self) -> object:
        return None

    def close(self) -> None:
        """The emulator lives in this process."""

    def _on_edge(self, name: str) -> None:
        rig, now = self.rig, self.rig.chip.now_us
        is_gate = name in GATE_BITS
        if self.origin_us is not None and (is_gate or name in self._outputs):
            rig.chip.stop()
            if self._move and (name in self._move.pins or (is_gate and now - self._move.at > _AT_ONCE_US)):
                self._look()
            if is_gate or name in self._spares:
                patience = _RELEASE_FOLLOWS_US if is_gate and rig.asserted[name] else _STATUSES_FOLLOW_US
                self._move = self._move or _Move(now, now + patience, {})
                self._move.pins[name] = GateEdge(rig, name) if is_gate else None
        self._asserted[name] = rig.asserted[name]

    def _on_statuses(self) -> None:
        if self.origin_us is not None:
            self.rig.chip.stop()
        if self._move:
            self._move.told_by = self.rig.chip.now_us

    def _note_bypass(self) -> None:
        for cell in range(len(self._last_bypassed)):
            if self.rig.bypassed >> cell & 1:
                self._last_bypassed[cell] = self.rig.chip.now_us

    def _shown(self) -> _Result:
        outputs = sum(bit for name, bit in self._outputs.items() if self._asserted.get(name))
        outputs |= sum(bit for name, bit in GATE_BITS.items() if not self._asserted[name])
        self._note_bypass()
        now = self.rig.chip.now_us
        bypassed = sum(1 << cell for cell, at in enumerate(self._last_bypassed) if now - at <= _LONGEST_PAUSE_US)
        return self.rig.statuses, outputs, bypassed

    def _look(self) -> None:
        """Each change gets a microsecond of its own, since a timeline takes those of one instant for one."""
        assert self.origin_us is not None
        move, self._move = self._move, None
        if (result := self._shown()) != self._latest.result:
            at = round((move.at if move else self.rig.chip.now_us) - self.origin_us)
            causes = {edge.cause() for edge in move.pins.values() if edge} - {""} if move else ()
            self._latest = _Change(max(at, self._latest.at + 1), result, "; ".join(sorted(causes)))
            self._changes.append(self._latest)
