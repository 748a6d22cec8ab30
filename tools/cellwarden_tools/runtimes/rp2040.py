"""The whole firmware on the emulated RP2040: volts in at the ADC, results out at the pins."""

from collections.abc import Mapping

from cellwarden import engine
from cellwarden.board import Board
from cellwarden.board.layout import TICK_US
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.rig import Rig
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes.outputs import output_bits

# A bypass pauses while three cells and the thermistor are measured. Only a longer gap ends it.
_LONGEST_PAUSE_US = 5 * TICK_US
_STATUSES_FOLLOW_US = 3 * TICK_US  # a short is cut before the engine hears of it, which can take two more ticks


class Rp2040:
    """No pin tells the statuses' names, so they are read where the firmware keeps them for a reset."""

    def __init__(self, settings: Settings, board: Board | None = None, rig: Rig | None = None) -> None:
        board = rig.board if rig else boards.without_its_guard(board or boards.smallest_for(settings))
        if board.made_up:
            raise UserError(f"{board.name} has no inputs to apply volts to: use pico_1s, pico_5s or pico_10s")
        self.rig = rig or Rig(board, build.tree(board, settings))
        self.now = self.changed_at = 0
        self.result = (0, 0, 0)
        self._origin: float | None = None
        self._outputs = output_bits(settings)
        self._fuse = settings.family.DRIVES_FUSE
        self._last_bypassed = [-1e9] * settings.cells if "vbu" in settings.values else []
        self._spares = settings.family.SPARE_OUTPUTS
        self._edge_at: float | None = None
        self.rig.on_edge = self._on_edge
        self.rig.on_bypass.append(self._note_bypass)
        self.rig.chip.on_scratch = self._look

    def set(self, inputs: Mapping[str, int]) -> None:
        self.rig.set({name: value / 1e6 for name, value in inputs.items()})
        if self._origin is None:
            self.rig.await_start()
            self.rig.chip.run(_LONGEST_PAUSE_US)
            self._origin = self.rig.chip.now_us
            self._look()

    def advance(self, duration: int) -> None:
        assert self._origin is not None
        chip, before = self.rig.chip, self.result
        end = self._origin + self.now + duration
        while self.result == before and chip.now_us < end:
            left = end - chip.now_us
            chip.run(min(left, TICK_US) if self._last_bypassed else left)
            if self._edge_at is None or chip.now_us - self._edge_at > _STATUSES_FOLLOW_US:
                self._look()
        self.now = round(min(chip.now_us, end) - self._origin)

    def resting_state(self) -> object:
        return None

    def close(self) -> None:
        """The emulator lives in this process."""

    def _on_edge(self, name: str) -> None:
        if name in ("co", "do", *self._spares) and self._edge_at is None:
            self._edge_at = self.rig.chip.now_us  # the statuses follow
        elif name in self._outputs and name not in self._spares:
            self._look()

    def _note_bypass(self) -> None:
        for cell in range(len(self._last_bypassed)):
            if self.rig.bypassed >> cell & 1:
                self._last_bypassed[cell] = self.rig.chip.now_us

    def _look(self) -> None:
        if self._origin is None:
            return
        asserted, now = self.rig.asserted, self.rig.chip.now_us
        state = self.rig.statuses
        outputs = sum(bit for name, bit in self._outputs.items() if asserted.get(name))
        if self._fuse and not state & (engine.SENSOR_FAULT | engine.BOARD_TRIPS):
            state = int(asserted["fuse"])
            outputs |= engine.CO_OFF * state
            self._edge_at = None
        else:
            outputs |= engine.CO_OFF * (not asserted["co"]) | engine.DO_OFF * (not asserted["do"])
        self._note_bypass()
        bypassed = sum(1 << cell for cell, at in enumerate(self._last_bypassed) if now - at <= _LONGEST_PAUSE_US)
        if (state, outputs, bypassed) != self.result:
            self.result = (state, outputs, bypassed)
            self.changed_at = max(round((self._edge_at or now) - self._origin), self.changed_at)
            self.rig.chip.stop()
        self._edge_at = None
