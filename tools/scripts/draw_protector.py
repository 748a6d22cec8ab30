"""`make pictures`: draw the protector of the first guide."""

from itertools import pairwise
from pathlib import Path

import schemdraw
import schemdraw.elements as elm

PICTURE = Path(__file__).parents[2] / "docs/guides/protector.png"
TOP, CHIP_TOP, CHIP_BOTTOM, RIGHT = 6.0, 4.6, 2.4, 15.0
SENSING, DRIVING = "#1f5fbf", "#c2410c"
Point = tuple[float, float]


def draw(drawing: schemdraw.Drawing) -> None:
    def wire(*points: Point, colour: str = "black") -> None:
        for start, end in pairwise(points):
            drawing.add(elm.Line().endpoints(start, end).color(colour))

    def text(point: Point, words: str, colour: str = "black", size: int = 12) -> None:
        drawing.add(
            elm.Label().right().at(point).label(words, color=colour, fontsize=size, ofst=(0, 0), valign="center")
        )

    def pin(x: float, name: str, end: float, colour: str) -> None:
        is_above = end > CHIP_TOP
        wire((x, CHIP_TOP if is_above else CHIP_BOTTOM), (x, end), colour=colour)
        text((x, CHIP_TOP - 0.35 if is_above else CHIP_BOTTOM + 0.35), name, colour)
        if colour == SENSING:
            drawing.add(elm.Dot().at((x, end)))

    drawing.add(elm.BatteryCell().endpoints((0, TOP), (0, 0)))
    text((-1.1, 3), "cell")
    text((-0.45, 3.5), "+")
    wire((0, TOP), (RIGHT, TOP))
    drawing.add(elm.Resistor().endpoints((2, 0), (5, 0)))
    text((3.5, -0.8), "shunt")
    wire((0, 0), (2, 0))
    wire((1.2, CHIP_BOTTOM), (13.8, CHIP_BOTTOM), (13.8, CHIP_TOP), (1.2, CHIP_TOP), (1.2, CHIP_BOTTOM))
    text((7.5, 3.6), "protector: a chip, or cellwarden on a Pico", size=13)
    for x, name, end in ((2, "VDD", TOP), (2, "VSS", 0), (5, "VINI", 0), (13, "VM", 0)):
        pin(x, name, end, SENSING)

    # Each FET is drawn as the switch that it is, with its body diode beside it.
    for left, gate, name, diode_points_right in ((6, "DO", "discharge FET", True), (9.6, "CO", "charge FET", False)):
        right, middle = left + 2.4, left + 1.2
        drawing.add(elm.Switch().endpoints((left, 0), (right, 0)))
        pin(middle, gate, 0.5, DRIVING)
        ends = [(left, -1.1), (right, -1.1)]
        drawing.add(elm.Diode().endpoints(*(ends if diode_points_right else ends[::-1])))
        for side in (left, right):
            wire((side, 0), (side, -1.1))
            drawing.add(elm.Dot().at((side, 0)))
        text((middle, -2.0), f"{name}\nand its body diode", size=11)
    for begins, ends_at in ((5.0, 6.0), (8.4, 9.6), (12, RIGHT)):
        wire((begins, 0), (ends_at, 0))
    for y, name in ((TOP, "pack +"), (0, "pack −")):
        drawing.add(elm.Dot(open=True).at((RIGHT, y)))
        text((RIGHT + 1.1, y), name)
    text((RIGHT + 0.8, 3), "a load or a\ncharger goes\nbetween these")


if __name__ == "__main__":
    with schemdraw.Drawing(show=False, canvas="matplotlib") as picture:
        draw(picture)
    picture.save(str(PICTURE), transparent=False, dpi=100)
