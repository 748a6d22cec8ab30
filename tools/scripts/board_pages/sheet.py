"""A drawing of one block, with schemdraw."""

from itertools import pairwise
from typing import Any

import schemdraw
import schemdraw.elements as elm

from cellwarden_tools.hardware.blocks import Block

Point = tuple[float, float]
_SYMBOLS = {"R": elm.Resistor, "C": elm.Capacitor, "D": elm.Diode, "F": elm.Fuse, "SW": elm.Button, "JP": elm.Switch}
_SYMBOLS |= {"TH": elm.Thermistor, "schottky": elm.Schottky, "supply_diode": elm.Schottky, "led": elm.LED}
_SYMBOLS |= {"zener": elm.Zener, "suppressor": elm.Zener}
_TRANSISTORS = {"npn": elm.BjtNpn, "pnp": elm.BjtPnp}


class Sheet:
    """Draws one block's parts at coordinates of its own. Values and net names come from the block.

    It notes each pin's place, each wire and each net's label, so that a test can compare the picture with the circuit.
    """

    def __init__(self, drawing: schemdraw.Drawing, block: Block, origin: Point) -> None:
        self._drawing, self.block, self._origin = drawing, block, origin
        self.pins: list[tuple[Point, str, int]] = []  # with the part's label, and the place among its nodes
        self.wires: list[tuple[Point, Point]] = []
        self.labels: list[tuple[Point, str]] = []

    def _at(self, point: Point) -> Point:
        return self._origin[0] + point[0], self._origin[1] + point[1]

    def text(self, point: Point, text: str, align: str = "left", size: float = 10, **style: Any) -> None:
        self._drawing.add(
            elm.Label()
            .right()  # or else it takes the direction of whatever was drawn last, which shifts the text
            .at(self._at(point))
            .label(text, halign=align, valign="center", fontsize=size, ofst=(0, 0), **style)
        )

    def _name(self, label: str) -> str:
        part = self.block.parts[label]
        return f"{part.name} {part.shown}"

    def wire(self, *points: Point, dot: bool = False) -> None:
        for start, end in pairwise(points):
            self.wires.append((start, end))
            self._drawing.add(elm.Line().endpoints(self._at(start), self._at(end)))
        if dot:
            self._drawing.add(elm.Dot().at(self._at(points[0])))

    def part(self, label: str, start: Point, end: Point, below: bool = False) -> None:
        """A two-legged part, from its first node to its second."""
        device = self.block.parts[label].device
        symbol = _SYMBOLS.get(device.model.rstrip("0123456789")) or _SYMBOLS[device.prefix]
        polar = {"polar": True} if "CP_" in device.footprint else {}
        self._drawing.add(symbol(**polar).endpoints(self._at(start), self._at(end)))
        self.pins += [(start, label, 0), (end, label, 1)]
        x, y = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
        if start[0] == end[0]:
            clearance = 1 if symbol is elm.LED else 0.45  # a lamp's arrows stand beside it
            self.text((x + clearance, y), self._name(label).replace(" ", "\n", 1))
        else:
            self.text((x, y + (-0.65 if below else 0.65)), self._name(label), "center")

    def net(self, point: Point, label: str, node: int, side: str = "left") -> None:
        """Mark where a part's node joins the rest of the circuit."""
        self._label(point, self.block.parts[label].nodes[node], side)

    def _label(self, point: Point, name: str, side: str) -> None:
        self.labels.append((point, name))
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

    def transistor(self, label: str, x: float, y: float, name_on_left: bool = False) -> None:
        """Its control leg is at (x - 1.5, y), and its others at (x, y + 1) and (x, y - 1)."""
        kind = self.block.parts[label].device.model
        if kind in _TRANSISTORS:
            symbol = self._drawing.add(_TRANSISTORS[kind]().right().at(self._at((x - 0.75, y))))
            legs = (symbol.base, symbol.collector, symbol.emitter)
        else:
            fet = (elm.PFet if kind == "p_fet" else elm.NFet)(bulk=True).right().reverse()
            symbol = self._drawing.add(fet.anchor("gate").at(self._at((x - 1.37, y))))
            legs = (symbol.gate, symbol.drain, symbol.source)
        self._drawing.add(elm.Line().endpoints(self._at((x - 1.5, y)), legs[0]))
        self.pins.append(((x - 1.5, y), label, 1))
        for leg, node in zip(legs[1:], (0, 2), strict=True):
            end = (x, y + (1 if leg[1] > legs[0][1] else -1))
            self._drawing.add(elm.Line().endpoints(leg, self._at(end)))
            self.pins.append((end, label, node))
        name = self._name(label).replace(" ", "\n", 1)
        if name_on_left:
            self.text((x - 0.6, y + 1.5), name, "right")
        else:
            self.text((x + 0.3, y), name, size=10 if len(self.block.parts[label].shown) < 10 else 7)

    def amplifier(self, label: str, x: float, y: float) -> None:
        """Minus at (x, y + 0.625), plus at (x, y - 0.625), output at (x + 3, y)."""
        symbol = self._drawing.add(elm.Opamp().right().anchor("in1").at(self._at((x, y + 0.625))))
        self._drawing.add(elm.Line().endpoints(symbol.out, self._at((x + 3, y))))
        self.pins += [((x, y - 0.625), label, 0), ((x, y + 0.625), label, 1), ((x + 3, y), label, 2)]
        self.text((x + 1.1, y - 1.2), f"{self._name(label)}, on {self.block.parts[label].nodes[3]}")

    def box(self, label: str, x: float, y: float, on_left: int, width: float = 2.8) -> None:
        """An IC or a connector with its top left at (x, y). Each pin that is used is joined by its net's name."""
        part = self.block.parts[label]
        names = [f"{name} ({pads})" for name, pads in part.device.units[part.unit].items()]
        pins = [(names[place], node, place) for place, node in enumerate(part.nodes) if node != "-"]
        pins += [(f"GND ({pad})", "0", -1) for pad in part.device.grounded.split()]
        bottom = y - 0.55 * max(on_left, len(pins) - on_left) - 0.4
        for start, end in pairwise([(x, y), (x + width, y), (x + width, bottom), (x, bottom), (x, y)]):
            self._drawing.add(elm.Line().endpoints(self._at(start), self._at(end)))
        self.text((x + width / 2, y + 0.35), self._name(label), "center")
        for column, edge, way, side in ((pins[:on_left], x, -1, "left"), (pins[on_left:], x + width, 1, "right")):
            for row, (text, node, place) in enumerate(column):
                height = y - 0.5 - 0.55 * row
                self.text((edge - way * 0.15, height), text, side, 9)
                self.wire((edge, height), (edge + way * 0.5, height))
                self._label((edge + way * 0.5, height), node, side)
                self.pins += [((edge, height), label, place)] * (place >= 0)

    def test_point(self, label: str, top: Point) -> None:
        bottom = (top[0], top[1] - 2)
        self._drawing.add(elm.Dot(open=True, radius=0.2).at(self._at(top)))
        self.text((top[0] + 0.45, top[1]), self.block.parts[label].name)
        self.pins.append((top, label, 0))
        self.wire(top, bottom)
        self.net(bottom, label, 0, "below")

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
