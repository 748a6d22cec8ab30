"""Where each part and wire of a breadboard goes, stage by stage, as its `holes.json` gives it.

A full-size breadboard has 63 columns. In each, the rows a to e are one strip of metal, and f to j another. A hole is
its row and its column, as in "c12". The four rails along the edges are rows too: "top+", "top-", "bottom+" and
"bottom-". The holes of a second breadboard begin with "2/".
"""

import json
import re
from dataclasses import dataclass

from cellwarden.board import Board
from cellwarden_tools.device import boards

COLUMNS = 63
# Each row's distance from the top edge, in the holes' pitch of 2.54 mm.
ROWS = {"top+": 1, "top-": 2, "j": 5, "i": 6, "h": 7, "g": 8, "f": 9}
ROWS |= {"e": 12, "d": 13, "c": 14, "b": 15, "a": 16, "bottom+": 19, "bottom-": 20}
HEIGHT = 22


@dataclass(frozen=True)
class Hole:
    breadboard: int  # from 0
    row: str
    column: int

    @classmethod
    def named(cls, name: str) -> "Hole":
        match = re.fullmatch(r"(2/)?([a-j]|(?:top|bottom)[+-])(\d+)", name)
        if not match or not (hole := cls(int(bool(match[1])), match[2], int(match[3]))).exists:
            raise ValueError(f"a breadboard has no hole {name!r}")
        return hole

    def __str__(self) -> str:
        return f"{'2/' * self.breadboard}{self.row}{self.column}"

    @property
    def is_in_rail(self) -> bool:
        return len(self.row) > 1

    @property
    def exists(self) -> bool:
        """A rail's holes come in groups of five."""
        return 3 <= self.column <= 61 and self.column % 6 != 2 if self.is_in_rail else 1 <= self.column <= COLUMNS

    @property
    def strip(self) -> tuple[int, str, int]:
        """The same for all the holes that the breadboard itself joins."""
        if self.is_in_rail:
            return self.breadboard, self.row, 0
        return self.breadboard, "lower" if self.row <= "e" else "upper", self.column

    @property
    def place(self) -> tuple[int, int]:
        """Across and down, in pitches."""
        return self.column, ROWS[self.row] + HEIGHT * self.breadboard


@dataclass(frozen=True)
class Stage:
    """`parts` has each designator's holes, in the order of its pads. `probe` should then be at `volts` above ground."""

    title: str
    parts: dict[str, list[Hole]]
    wires: list[list[Hole]]
    probe: Hole
    volts: float
    tolerance: float


@dataclass(frozen=True)
class Layout:
    """`terminals` has a free hole for each net that a user connects something to."""

    supply_volts: float
    terminals: dict[str, Hole]
    stages: list[Stage]


def load(board: Board) -> Layout:
    data = json.loads((boards.FOLDER / board.name / "holes.json").read_text("utf-8"))
    stages = [
        Stage(
            stage["title"],
            {designator: _holes(names) for designator, names in stage["parts"].items()},
            [_holes(names) for names in stage["wires"]],
            Hole.named(stage["probe"]),
            stage["volts"],
            stage["tolerance"],
        )
        for stage in data["stages"]
    ]
    return Layout(data["supply_volts"], {net: Hole.named(name) for net, name in data["terminals"].items()}, stages)


def _holes(names: str) -> list[Hole]:
    return [Hole.named(name) for name in names.split()]
