"""The one interface of the three models of a board that run the firmware's tick.

| Model          | What runs                                                                     |
| -------------- | ----------------------------------------------------------------------------- |
| `Rig`          | The whole firmware, on the emulated RP2040                                    |
| `Esp32StandIn` | The ESP32's whole firmware, on the emulated RP2040 with an ESP32's registers  |
| `HostBoard`    | Either port's tick alone, under CPython                                       |
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

from cellwarden.board import Board
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.front_end import FrontEnd, Inputs

Edge = tuple[float, str, bool]  # the time in microseconds, an output's name, and whether it is now asserted


def nominal_calibration(board: Board) -> dict[str, list[float]]:
    """What calibrating a model would give, since its parts are exact. An ESP32 keeps its gates off without one."""
    return {name: [1.0, 0.0] for name in board.channels if name.startswith("cell") or name in ("vini", "vm", "th")}


class Surroundings(Protocol):
    """What a board's inputs see: a `FrontEnd`, or a simulated circuit. Times are in microseconds."""

    def counts(self, time_us: float, channel: str) -> int: ...

    def is_high(self, time_us: float, pin: str) -> bool: ...


class BoardModel(ABC):
    """A board just after power-on. `edges` logs each change of an output."""

    def __init__(self, board: Board, adc: IdealAdc | None = None) -> None:
        self.board = board
        self.front_end = FrontEnd(board, adc)
        self.edges: list[Edge] = []
        self.on_edge: Callable[[str], None] = lambda name: None
        self.asserted = dict.fromkeys(board.outputs, False)
        self.bypassed = 0  # a bit per cell
        self.on_bypass: list[Callable[[], None]] = []  # each is called before and after a change

    @property
    @abstractmethod
    def now_us(self) -> float: ...

    @property
    @abstractmethod
    def statuses(self) -> int:
        """The engine's bits for them."""

    @property
    def gates(self) -> tuple[bool, bool]:
        """Whether CO is on, and DO."""
        return self.asserted["co"], self.asserted["do"]

    def set(self, inputs: Inputs) -> None:
        """Apply volts (or a ratio, a waveform, or a pin's level) to those of these inputs that the board has."""
        self.front_end.set(self.now_us, inputs)

    def run(self, duration_us: float) -> list[Edge]:
        """Run for this long. Gives the gates' edges meanwhile, with times since now."""
        began, known = self.now_us, len(self.edges)
        self._run(duration_us)
        return [(time - began, name, on) for time, name, on in self.edges[known:] if name in ("co", "do")]

    @abstractmethod
    def _run(self, duration_us: float) -> None: ...

    def drive(self, name: str, asserted: bool) -> None:
        if self.asserted[name] != asserted:
            self.asserted[name] = asserted
            self.edges.append((self.now_us, name, asserted))
            self.on_edge(name)

    def _bypass(self, cells: int) -> None:
        for state in (self.bypassed, cells):
            self.bypassed = state
            for listener in self.on_bypass:
                listener()
