"""Draw a board's circuit: each design once, with a table where its uses differ. Needs schemdraw."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import schemdraw
import schemdraw.elements as elm

from cellwarden.board import Board
from cellwarden_tools.hardware.circuit import Block, blocks
from cellwarden_tools.hardware.tables import value

Point = tuple[float, float]
_COLUMNS, _WIDTH, _HEIGHT = 3, 19.5, 13.5
_SYMBOLS = {
    "R": elm.Resistor,
    "C": elm.Capacitor,
    "diode": elm.Diode,
    "schottky": elm.Schottky,
    "zener": elm.Zener,
}
_SYMBOLS |= {"thermistor": elm.Thermistor, "switch": elm.Switch}
_TRANSISTORS = {"npn": elm.BjtNpn, "pnp": elm.BjtPnp}


class Sheet:
    """Draws one block's parts at coordinates of its own. Values and net names come from the block."""

    def __init__(self, drawing: schemdraw.Drawing, block: Block, origin: Point) -> None:
        self._drawing, self.block, self._origin = drawing, block, origin
        self.drawn: set[str] = set()

    def _at(self, point: Point) -> Point:
        return self._origin[0] + point[0], self._origin[1] + point[1]

    def text(self, point: Point, text: str, align: str = "left", size: float = 10, **style: Any) -> None:
        self._drawing.add(
            elm.Label()
            .at(self._at(point))
            .label(text, halign=align, valign="center", fontsize=size, ofst=(0, 0), **style)
        )

    def _name(self, label: str) -> str:
        self.drawn.add(label)
        return f"{label} {value(self.block.parts[label]).removesuffix(' (half)').replace('Ohm', 'Ω')}"

    def wire(self, *points: Point, dot: bool = False) -> None:
        for start, end in pairwise(points):
            self._drawing.add(elm.Line().endpoints(self._at(start), self._at(end)))
        if dot:
            self._drawing.add(elm.Dot().at(self._at(points[0])))

    def part(self, label: str, start: Point, end: Point, below: bool = False) -> None:
        """A two-legged part, from its first node to its second."""
        self._drawing.add(_SYMBOLS[self.block.parts[label].kind]().endpoints(self._at(start), self._at(end)))
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if start[0] == end[0]:
            self.text((x + 0.45, y), self._name(label).replace(" ", "\n", 1))
        else:
            self.text((x, y + (-0.65 if below else 0.65)), self._name(label), "center")

    def net(self, point: Point, label: str, node: int, side: str = "left") -> None:
        """Mark where a part's node joins the rest of the circuit."""
        name = self.block.parts[label].nodes[node]
        if name == "0" and side == "below":
            self._drawing.add(elm.Ground().right().at(self._at(point)))
            return
        self._drawing.add(elm.Dot(open=True).at(self._at(point)))
        dx, dy, align = {
            "left": (-0.25, 0, "right"),
            "right": (0.25, 0, "left"),
            "above": (0, 0.4, "center"),
            "below": (0, -0.4, "center"),
        }[side]
        self.text((point[0] + dx, point[1] + dy), "GND" if name == "0" else name, align, color="#1f5fa8")

    def transistor(self, label: str, x: float, y: float) -> None:
        """Its control leg is at (x - 1.5, y), and its others at (x, y + 1) and (x, y - 1)."""
        kind = self.block.parts[label].kind
        if kind in _TRANSISTORS:
            symbol = self._drawing.add(_TRANSISTORS[kind]().right().at(self._at((x - 0.75, y))))
            legs = (symbol.base, symbol.collector, symbol.emitter)
        else:
            fet = (elm.PFet if kind == "p_fet" else elm.NFet)(bulk=True).right().reverse()
            symbol = self._drawing.add(fet.anchor("gate").at(self._at((x - 1.37, y))))
            legs = (symbol.gate, symbol.drain, symbol.source)
        self._drawing.add(elm.Line().endpoints(self._at((x - 1.5, y)), legs[0]))
        for leg in legs[1:]:
            self._drawing.add(elm.Line().endpoints(leg, self._at((x, y + (1 if leg[1] > legs[0][1] else -1)))))
        self.text((x + 0.3, y), self._name(label).replace(" ", "\n", 1))

    def amplifier(self, label: str, x: float, y: float) -> None:
        """Minus at (x, y + 0.625), plus at (x, y - 0.625), output at (x + 3, y)."""
        symbol = self._drawing.add(elm.Opamp().right().anchor("in1").at(self._at((x, y + 0.625))))
        self._drawing.add(elm.Line().endpoints(symbol.out, self._at((x + 3, y))))
        self.text((x + 1.1, y - 1.2), self._name(label))

    def box(
        self, label: str, x: float, y: float, left: dict[str, int], right: dict[str, int], width: float = 2.8
    ) -> None:
        """An IC with its top left at (x, y). Each pin, by name and node, is joined by its net's name."""
        bottom = y - 0.6 * max(len(left), len(right)) - 0.4
        self.wire((x, y), (x + width, y), (x + width, bottom), (x, bottom), (x, y))
        self.text((x + width / 2, y + 0.35), self._name(label), "center")
        for pins, edge, way, side in ((left, x, -1, "left"), (right, x + width, 1, "right")):
            for place, (pin, node) in enumerate(pins.items()):
                height = y - 0.5 - 0.6 * place
                self.text((edge - way * 0.15, height), pin, side, 9)
                self.wire((edge, height), (edge + way * 0.5, height))
                self.net((edge + way * 0.5, height), label, node, side)

    def to_ground(self, label: str, top: Point, length: float = 2) -> None:
        bottom = (top[0], top[1] - length)
        self.part(label, top, bottom)
        self.net(bottom, label, 1, "below")
        self.wire(top, dot=True)

    def follower(self, label: str, x: float, y: float) -> None:
        """Its input is at (x, y)."""
        self.amplifier(label, x, y + 0.625)
        self.wire(
            (x + 3, y + 0.625),
            (x + 3, y + 2.5),
            (x - 0.5, y + 2.5),
            (x - 0.5, y + 1.25),
            (x, y + 1.25),
            dot=True,
        )
        self.wire((x + 3, y + 0.625), (x + 3.7, y + 0.625))
        self.net((x + 3.7, y + 0.625), label, 2, "right")


def _reference(s: Sheet) -> None:
    s.net((3, 8), "R1", 0)
    s.part("R1", (3, 8), (6, 8))
    s.wire((6, 8), (9, 8))
    s.net((9, 8), "R1", 1, "right")
    s.to_ground("C1", (7, 8))
    s.box("U1", 12, 8.5, {"K": 0}, {})
    s.text((12, 7), "anode to GND")


def _pedestal(s: Sheet) -> None:
    s.net((3, 8), "R1", 0)
    s.part("R1", (3, 8), (6, 8))
    s.to_ground("R2", (6, 8))
    s.wire((6, 8), (9, 8))
    s.follower("U1", 9, 8)


def _cell_amplifier(s: Sheet) -> None:
    s.box("U1", 5, 10, {"+IN": 0, "−IN": 1, "REF A, B": 2}, {"OUT": 3, "V+": 4}, 3.6)
    s.net((14, 10), "R1", 0, "above")
    s.to_ground("R1", (14, 10))


def _thermistor(s: Sheet) -> None:
    s.net((2, 8), "U1", 0)
    s.part("U1", (2, 8), (5, 8), below=True)
    s.wire((3.5, 8.5), (3.5, 9.3))
    s.net((3.5, 9.3), "U1", 2, "above")
    s.part("RT1", (5, 8), (8.5, 8))
    s.to_ground("R1", (8.5, 8))
    s.wire((8.5, 8), (11, 8))
    s.follower("U2", 11, 8)


def _ctl_input(s: Sheet) -> None:
    s.net((5, 10.5), "R1", 0, "above")
    s.part("R1", (5, 10.5), (5, 8))
    s.net((3, 8), "R1", 1)
    s.wire((5, 8), (3, 8), (9, 8), dot=True)
    s.follower("U1", 9, 8)
    s.text((2, 5.5), "S-8253 only: ground it for normal use; 100 kOhm to ground is the middle level")


def _scale(s: Sheet) -> None:
    s.amplifier("U1", 8, 8)
    for series, y, leg in (("R3", 9.2, 8.625), ("R1", 7.375, 7.375)):
        s.net((2.6, y), series, 0)
        s.part(series, (2.6, y), (5, y))
        s.wire((5, y), (7.2, y), (7.2, leg), (8, leg))
    s.wire((7.2, 9.2), (7.2, 11.5), dot=True)
    s.part("R4", (7.2, 10), (11, 10))
    s.part("C2", (7.2, 11.5), (11, 11.5))
    s.wire((11, 8), (11, 11.5), dot=True)
    s.part("R5", (11, 8), (14, 8))
    s.to_ground("C3", (14, 8))
    s.wire((14, 8), (15, 8))
    s.net((15, 8), "R5", 1, "right")
    for label, x in (("R2", 5), ("C1", 7.2)):
        s.part(label, (x, 7.375), (x, 5))
        s.wire((x, 7.375), dot=True)
    s.wire((7.2, 5), (4, 5))
    s.net((4, 5), "R2", 1)
    s.box("D1", 13.2, 4.4, {"A": 0, "mid (U1 +)": 1}, {"K": 2}, 3.2)


def _multiplexer(s: Sheet) -> None:
    count = len(s.block.parts["U1"].nodes) - 5
    s.box("U1", 6, 11.2, {f"Y{n}": 5 + n for n in range(count)}, {"Z": 0} | {f"S{n}": 1 + n for n in range(4)})
    s.net((13, 10), "C1", 0, "above")
    s.to_ground("C1", (13, 10))


def _high_side_switch(s: Sheet) -> None:
    """Its output is at (10.5, 7.5)."""
    s.net((2.2, 5), "R1", 0)
    s.part("R1", (2.2, 5), (4.5, 5))
    s.to_ground("R2", (4.5, 5))
    s.wire((4.5, 5), (5.5, 5))
    s.transistor("Q1", 7, 5)
    s.net((7, 4), "Q1", 2, "below")
    s.part("R3", (7, 6), (7, 8.5))
    s.part("R4", (7, 8.5), (7, 11))
    s.wire((7, 8.5), (9, 8.5), dot=True)
    s.transistor("Q2", 10.5, 8.5)
    s.wire((10.5, 9.5), (10.5, 11), (6, 11))
    s.net((6, 11), "Q2", 2)


def _gate_driver(s: Sheet) -> None:
    _high_side_switch(s)
    s.part("D1", (10.5, 7.5), (10.5, 5.5))
    s.part("R5", (10.5, 5.5), (13, 5.5), below=True)
    s.part("R6", (13, 5.5), (13, 3))
    s.part("D2", (15.3, 3), (15.3, 5.5))
    for y, node in ((5.5, 0), (3, 1)):
        s.wire((13, y), (16.2, y))
        s.net((16.2, y), "R6", node, "right")


def _power_stage(s: Sheet) -> None:
    for label, x in (("Q1", 6), ("Q2", 13)):
        s.transistor(label, x, 8)
        s.net((x - 1.5, 8), label, 1)
    s.wire((6, 9), (6, 10), (13, 10), (13, 9))
    s.wire((6, 7), (6, 6), (7.5, 6))
    s.net((7.5, 6), "Q1", 2, "right")
    s.to_ground("R1", (6, 6))
    s.wire((13, 7), (13, 6))
    s.net((13, 6), "Q2", 2, "right")
    s.text((2, 2.3), "GND is the bottom cell's negative. vm is the pack's negative terminal.")


def _pulls(s: Sheet) -> None:
    _high_side_switch(s)
    s.part("R5", (10.5, 7.5), (13.5, 7.5), below=True)
    s.wire((13.5, 7.5), (17, 7.5), dot=True)
    s.net((17, 7.5), "R5", 1, "right")
    s.to_ground("R8", (16, 7.5))
    s.part("R6", (13.5, 7.5), (13.5, 4.5))
    s.transistor("Q3", 13.5, 3.5)
    s.net((13.5, 2.5), "Q3", 2, "below")
    s.wire((12, 3.5), (9.8, 3.5))
    s.net((9.8, 3.5), "Q3", 1)
    s.to_ground("R7", (10.5, 3.5))


def _bypass(s: Sheet) -> None:
    s.net((2.2, 7), "R1", 0)
    s.part("R1", (2.2, 7), (4.5, 7))
    s.to_ground("R2", (4.5, 7))
    s.wire((4.5, 7), (5.5, 7))
    s.transistor("Q1", 7, 7)
    s.to_ground("R3", (7, 6))
    s.wire((7, 8.7), (7, 8), dot=True)
    s.part("R4", (7, 8.7), (7, 11))
    s.wire((7, 8.7), (10.5, 8.7))
    s.transistor("Q2", 12, 8.7)
    s.wire((7, 11), (13, 11))
    s.wire((12, 11), (12, 9.7), dot=True)
    s.net((13, 11), "Q2", 2, "right")
    s.part("R5", (12, 7.7), (12, 5))
    s.net((12, 5), "R5", 1, "below")


def _fuse_driver(s: Sheet) -> None:
    s.net((2.5, 8), "R1", 0)
    s.part("R1", (2.5, 8), (5, 8))
    s.to_ground("R2", (5, 8))
    s.to_ground("C1", (7.5, 8))
    s.wire((5, 8), (10, 8))
    s.transistor("Q1", 11.5, 8)
    s.net((11.5, 9), "Q1", 0, "above")
    s.net((11.5, 7), "Q1", 2, "below")


def _dead_man(s: Sheet) -> None:
    s.net((2, 10.5), "R1", 0)
    s.part("R1", (2, 10.5), (4.5, 10.5))
    s.part("C1", (4.5, 10.5), (7, 10.5))
    s.part("D1", (7, 8.5), (7, 10.5))
    s.net((7, 8.5), "D1", 0, "below")
    s.part("D2", (7, 10.5), (10, 10.5))
    s.to_ground("C2", (10, 10.5))
    s.to_ground("R2", (12.3, 10.5))
    s.wire((10, 10.5), (14, 10.5))
    s.net((14, 10.5), "R2", 0, "right")
    s.box("U1", 4.5, 6.6, {"A": 0}, {"Y": 1}, 2)
    for label, x in (("U2", 4.5), ("U3", 12.5)):
        s.box(label, x, 4, {"A": 0, "B": 1, "C": 2}, {"Y": 3}, 2)
    for label, x in (("R3", 12), ("R4", 15)):
        s.net((x, 7.2), label, 0)
        s.to_ground(label, (x, 7.2), 1.6)


def _short_latch(s: Sheet) -> None:
    for top, bottom, x in (("R1", "R2", 1.5), ("R4", "R5", 6.3)):
        s.net((x, 5.6), top, 0, "above")
        s.part(top, (x, 5.6), (x, 3.6))
        s.to_ground(bottom, (x, 3.6))
        s.wire((x, 3.6), (x + 1.6, 3.6))
        s.net((x + 1.6, 3.6), top, 1, "right")
    for label, x in (("U1", 3.4), ("U2", 13.2)):
        s.amplifier(label, x, 9.5)
        s.net((x, 10.125), label, 1)
    s.net((3.4, 8.875), "U1", 0)
    s.part("R3", (6.4, 9.5), (9.6, 9.5))
    s.wire((6.4, 9.5), (6.4, 11), dot=True)
    s.part("D1", (9.6, 11), (6.4, 11))
    s.wire((9.6, 9.5), (9.6, 11), (9.6, 8.875), (13.2, 8.875), dot=True)
    s.to_ground("C1", (9.6, 8.875))
    s.net((16.2, 9.5), "U2", 2, "right")
    s.box("U3", 13, 5.2, {"CLK": 0, "/CLR": 1, "D, /PRE": 4}, {"Q": 2, "/Q": 3}, 2.6)


_DESIGNS: dict[str, Callable[[Sheet], None]] = {
    "reference": _reference,
    "pedestal": _pedestal,
    "cell amplifier": _cell_amplifier,
    "thermistor": _thermistor,
    "CTL input": _ctl_input,
    "scaling stage": _scale,
    "multiplexer": _multiplexer,
    "gate driver": _gate_driver,
    "power stage": _power_stage,
    "VM pulls": _pulls,
    "bypass": _bypass,
    "fuse driver": _fuse_driver,
    "dead-man": _dead_man,
    "short-circuit latch": _short_latch,
}


def draw(board: Board, path: Path) -> None:
    uses: dict[str, list[Block]] = {}
    for block in blocks(board):
        uses.setdefault(block.design, []).append(block)
    drawing = schemdraw.Drawing(canvas="svg" if path.suffix == ".svg" else "matplotlib", show=False)
    drawing.config(inches_per_unit=0.36, lw=1.2, bgcolor="white", font="sans-serif")
    for place, (design, alike) in enumerate(uses.items()):
        sheet = Sheet(
            drawing,
            alike[-1 if design in ("cell amplifier", "bypass") else 0],
            (place % _COLUMNS * _WIDTH, -(place // _COLUMNS) * _HEIGHT),
        )
        right = _WIDTH - 0.7
        sheet.wire((-0.7, 0), (right, 0), (right, _HEIGHT), (-0.7, _HEIGHT), (-0.7, 0))
        sheet.text((0.4, _HEIGHT - 0.6), f"{board.name}: {design}", size=13)
        _DESIGNS[design](sheet)
        assert sheet.drawn == set(sheet.block.parts), f"{design}: the drawing and the circuit differ"
        if len(alike) > 1:
            sheet.text(
                (0.4, 0.5),
                f"Used {len(alike)} times. This is {sheet.block.name}; README.md has each one's values and nets.",
            )
    drawing.save(str(path), transparent=False)
