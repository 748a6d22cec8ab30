"""Where each design's parts go on its sheet."""

from collections.abc import Callable

from board_pages.sheet import Sheet
from cellwarden_tools.hardware.breadboard import CHAIN, LAMP
from cellwarden_tools.hardware.circuit import PULL_DOWNS


def _between_nets(s: Sheet, label: str, x: float, y: float) -> None:
    """A two-legged part that stands alone, from (x, y) downwards."""
    s.net((x, y), label, 0, "above")
    s.part(label, (x, y), (x, y - 2))
    s.net((x, y - 2), label, 1, "below")


def _microcontroller(s: Sheet) -> None:
    if "A1" in s.block.parts:
        used = sum(node != "-" for node in s.block.parts["A1"].nodes)
        s.box("A1", 4.5, 11.2, (used + 1) // 2, 9)
        return
    for label, x in (("J2", 3), ("J3", 10)):
        s.box(label, x, 11, sum(node != "-" for node in s.block.parts[label].nodes), 3)
    for label, y in (("R1", 11), ("D1", 6)):
        if label in s.block.parts:
            _between_nets(s, label, 15.8, y)


def _connectors(s: Sheet) -> None:
    places = {"J1": (2.5, 11), "J2": (2.5, 8), "J5": (2.5, 5), "J3": (8.5, 11), "J4": (14.5, 11)}
    for label, part in s.block.parts.items():
        if label in places:
            s.box(label, *places[label], len(part.nodes))
    for place, label in enumerate(label for label in s.block.parts if label[0] == "R"):
        _between_nets(s, label, 7.2 + 1.9 * place, 3.4)


def _in_rows(s: Sheet) -> None:
    """Parts that stand alone, each between its nets."""
    for place, (label, part) in enumerate(s.block.parts.items()):
        x, y = 0.9 + place % 6 * 3, 11.6 - place // 6 * 3.7
        if len(part.nodes) == 1:
            s.test_point(label, (x, y))
        elif len(part.nodes) == 3:
            s.transistor(label, x + 2, y - 1)
            for node, (point, side) in enumerate((((x + 2, y), "above"), ((x + 0.5, y - 1), "above"))):
                s.net(point, label, node, side)
            s.net((x + 2, y - 2), label, 2, "below")
        else:
            _between_nets(s, label, x, y)


def _cell_supply(s: Sheet) -> None:
    s.net((1.3, 11), "R1", 0)
    s.part("R1", (1.3, 11), (4, 11))
    s.part("D1", (12.5, 9), (15.5, 9), below=True)
    s.to_ground("C1", (15.5, 9))
    s.wire((15.5, 9), (16.5, 9))
    s.net((16.5, 9), "C1", 0, "right")
    if "Q1" not in s.block.parts:
        s.wire((4, 11), (12.5, 11), (12.5, 9))
        return
    s.wire((4, 11), (12.5, 11))
    s.transistor("Q1", 12.5, 10)
    s.part("R2", (9, 9), (9, 11))
    s.wire((9, 11), dot=True)
    s.wire((9, 9), (11, 9), (11, 10), dot=True)
    s.wire((9, 9), (9, 6))
    s.transistor("Q2", 9, 5)
    s.net((9, 4), "Q2", 2, "below")
    s.part("SW1", (4.8, 11), (4.8, 5))
    s.wire((4.8, 11), dot=True)
    s.net((1, 8.5), "R3", 0, "above")
    s.part("R3", (1, 8.5), (1, 5))
    s.part("D2", (1, 5), (4, 5))
    s.wire((4, 5), (7.5, 5))
    s.to_ground("C2", (4.8, 5))
    s.to_ground("R4", (7, 5))
    s.part("R5", (9, 7), (12, 7), below=True)
    s.wire((9, 7), dot=True)
    s.wire((12, 7), (13.5, 7), (13.5, 6), (16, 6))
    s.transistor("Q3", 16, 5)
    s.wire((14.5, 5), (13.5, 5), (13.5, 4.2), (10.9, 4.2))
    s.to_ground("R6", (10.9, 4.2))
    s.part("D3", (13.5, 2), (13.5, 4.2))
    s.wire((13.5, 4.2), dot=True)
    s.wire((13.5, 2), (16, 2), (16, 4))
    s.net((16, 2), "Q3", 2, "right")


def _adapter_supply(s: Sheet) -> None:
    s.box("J1", 3, 11, 2)
    s.box("U1", 11, 11, 1, 3.6)
    for x, label in zip((2, 6, 10.5, 15), ("D1", "C1", "D2", "R1"), strict=True):
        if label in s.block.parts:
            _between_nets(s, label, x, 6)


def _reference(s: Sheet) -> None:
    s.box("U1", 4, 9, 2)
    for label, x in (("C1", 10), ("R1", 14)):
        if label in s.block.parts:
            _between_nets(s, label, x, 9)


def _decoupling(s: Sheet) -> None:
    capacitors = [label for label in s.block.parts if label[0] == "C"]
    for place, label in enumerate(capacitors):
        _between_nets(s, label, 0.3 + place % 8 * 2.3, 11.6 - place // 8 * 3.7)
    for place, label in enumerate(label for label in s.block.parts if label[0] == "U"):
        s.box(label, 14 - 7 * place, 2.6, 3, 3)


def _rail_divider(s: Sheet) -> None:
    s.net((3, 8), "R1", 0)
    s.part("R1", (3, 8), (6, 8))
    s.to_ground("R2", (6, 8))
    s.to_ground("C1", (9, 8))
    s.wire((6, 8), (11, 8))
    s.net((11, 8), "R1", 1, "right")


def _rail_comparator(s: Sheet) -> None:
    s.amplifier("U1", 11, 7)
    for top, bottom, y, leg in (("R3", "R4", 10.5, 7.625), ("R1", "R2", 5, 6.375)):
        s.net((3, y), top, 0)
        s.part(top, (3, y), (6, y))
        s.to_ground(bottom, (6, y))
        s.wire((6, y), (9.5, y), (9.5, leg), (11, leg))
    s.net((14, 7), "U1", 2, "right")


def _pedestal(s: Sheet) -> None:
    s.net((3, 8), "R1", 0)
    s.part("R1", (3, 8), (6, 8))
    s.to_ground("R2", (6, 8))
    s.wire((6, 8), (9, 8))
    s.follower("U1", 9, 8)


def _cell_amplifier(s: Sheet) -> None:
    s.box("U1", 4, 10, 3, 4.6)
    for label, y in (("R1", 10), ("R2", 5)):
        if label in s.block.parts:
            _between_nets(s, label, 15, y)


def _top_wire_watch(s: Sheet) -> None:
    s.net((1.5, 8.5), "R1", 0)
    s.part("R1", (1.5, 8.5), (4, 8.5))
    for label, x in (("C1", 4), ("D1", 6.5)):
        s.part(label, (x, 8.5), (x, 11))
        s.wire((x, 8.5), dot=True)
        s.wire((x, 11), dot=True)
    s.wire((4, 8.5), (9, 8.5))
    s.transistor("Q1", 10.5, 8.5)
    s.wire((10.5, 9.5), (10.5, 11), (3, 11))
    s.net((3, 11), "Q1", 2)
    s.part("R2", (10.5, 7.5), (10.5, 4.5))
    s.to_ground("R3", (10.5, 4.5))
    s.to_ground("C2", (8, 4.5))
    s.wire((8, 4.5), (13, 4.5))
    s.transistor("Q2", 14.5, 4.5)
    s.net((14.5, 5.5), "Q2", 0, "above")
    s.net((14.5, 3.5), "Q2", 2, "below")


def _thermistor(s: Sheet) -> None:
    s.box("U1", 4, 4.5, 3, 4)
    s.net((5, 8), "RT1", 0)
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
    for series, y, leg in (("R3", 10, 8.625), ("R1", 7.375, 7.375)):
        s.net((2.6, y), series, 0)
        s.part(series, (2.6, y), (5, y))
        s.wire((5, y), (7.2, y), (7.2, leg), (8, leg))
    s.wire((7.2, 10), (7.2, 11.5), dot=True)
    s.part("R4", (7.2, 10), (11, 10))
    s.part("C2", (7.2, 11.5), (11, 11.5))
    s.wire((11, 8), (11, 12), dot=True)
    s.net((11, 12), "U1", 2, "right")
    s.part("R5", (11, 8), (14, 8))
    s.to_ground("C3", (14, 8))
    s.wire((14, 8), (15, 8))
    s.net((15, 8), "R5", 1, "right")
    for label, x in (("R2", 5), ("C1", 7.2)):
        s.part(label, (x, 7.375), (x, 5))
        s.wire((x, 7.375), dot=True)
    s.wire((7.2, 5), (4, 5))
    s.net((4, 5), "R2", 1)
    s.wire((5.8, 7.375), (5.8, 8.9), dot=True)
    s.net((5.8, 8.9), "U1", 0)
    s.box("D1", 13.2, 4.4, 2, 3.2)


def _multiplexer(s: Sheet) -> None:
    s.box("U1", 4, 11, 12, 4.6)
    _between_nets(s, "C1", 15, 10)


def _high_side_switch(s: Sheet) -> None:
    """Its output is at (10.5, 7.5)."""
    s.net((2.2, 5), "R1", 0)
    s.part("R1", (2.2, 5), (4.5, 5))
    s.to_ground("R2", (4.5, 5))
    s.wire((4.5, 5), (5.5, 5))
    s.transistor("Q1", 7, 5, name_on_left=True)
    s.net((7, 4), "Q1", 2, "below")
    s.part("R3", (7, 6), (7, 8.5))
    s.part("R4", (7, 8.5), (7, 11))
    s.wire((7, 8.5), (9, 8.5), dot=True)
    s.transistor("Q2", 10.5, 8.5)
    s.wire((10.5, 9.5), (10.5, 11), (6, 11))
    s.net((6, 11), "Q2", 2)


def _direct_driver(s: Sheet) -> None:
    s.net((4, 8), "R5", 0)
    s.part("R5", (4, 8), (8, 8))
    s.part("R6", (8, 8), (8, 5))
    for y, node in ((8, 0), (5, 1)):
        s.wire((8, y), (11, y))
        s.net((11, y), "R6", node, "right")


def _discharge_driver(s: Sheet) -> None:
    _high_side_switch(s)
    s.part("R5", (10.5, 7.5), (13.5, 7.5), below=True)
    s.part("R6", (13.5, 7.5), (13.5, 4.5))
    for y, node in ((7.5, 0), (4.5, 1)):
        s.wire((13.5, y), (15.5, y))
        s.net((15.5, y), "R6", node, "right")


def _charge_driver(s: Sheet) -> None:
    if "Q1" in s.block.parts:
        _high_side_switch(s)
    else:
        s.transistor("Q2", 10.5, 8.5)
        s.net((10.5, 9.5), "Q2", 2, "above")
        s.wire((9, 8.5), (7, 8.5))
        s.to_ground("R3", (7, 8.5))
    s.part("D1", (10.5, 7.5), (13.5, 7.5), below=True)
    s.part("R5", (13.5, 7.5), (16.5, 7.5))
    s.wire((16.5, 7.5), (16.5, 6.1), (8.7, 6.1), (8.7, 4.6))
    s.part("D3", (8.7, 4.6), (10.9, 4.6))
    s.wire((8.7, 4.6), (8.7, 3), dot=True)
    s.wire((8.7, 3), (8.7, 2.6), (6, 2.6))
    s.part("R6", (6, 2.6), (6, 0.6))
    s.wire((8.7, 3), (9.4, 3), dot=True)
    s.transistor("Q3", 10.9, 3)
    s.wire((10.9, 4.6), (10.9, 4), dot=True)
    s.wire((10.9, 0.6), (10.9, 2), dot=True)
    s.part("R7", (13.8, 4.6), (13.8, 0.6))
    s.part("D2", (16, 0.6), (16, 4.6))
    s.wire((10.9, 4.6), (16.7, 4.6))
    s.net((16.7, 4.6), "R7", 0, "right")
    s.wire((6, 0.6), (16.7, 0.6))
    s.net((16.7, 0.6), "R7", 1, "right")


def _power_stage(s: Sheet) -> None:
    for label, x in {"Q1": 2.6, "Q3": 6.6, "Q2": 12, "Q4": 16}.items():
        if label in s.block.parts:
            s.transistor(label, x, 10)
            s.wire((x - 1.5, 10), (x - 1.5, 9))
            s.net((x - 1.5, 9), label, 1, "below")
            s.wire((x, 11.9), (x, 11), dot=True)
            s.wire((x, 8), (x, 9), dot=True)
    s.wire((2.6, 11.9), (16 if "Q4" in s.block.parts else 12, 11.9))
    s.wire((9.3, 11.9), (9.3, 7), (3, 7), dot=True)
    for label, x in (("D1", 3), ("D3", 6.2)):
        if label in s.block.parts:
            s.part(label, (x, 4.8), (x, 7))
    s.wire((6.6 if "Q3" in s.block.parts else 2.6, 8), (1, 8), (1, 4.8), (6.2 if "D3" in s.block.parts else 3, 4.8))
    s.net((1, 4.8), "Q1", 2)
    s.box("R1", 1.9, 2.8, 2, 3)
    s.wire((12, 8), (16.6, 8))
    s.net((16.6, 8), "Q2", 2, "right")
    s.part("D2", (14, 8), (14, 4.8))
    s.net((11, 4.8), "F1", 0)
    s.part("F1", (11, 4.8), (14, 4.8), below=True)
    s.wire((14, 4.8), (16.6, 4.8), dot=True)
    s.net((16.6, 4.8), "F1", 1, "right")
    for place, label in enumerate(("R2", "R4", "R3", "R5", "F2")):
        _between_nets(s, label, 8.7 + 1.8 * place, 2.9)


def _pulls(s: Sheet) -> None:
    _high_side_switch(s)
    if "C1" in s.block.parts:
        s.part("C1", (4, 8.5), (4, 10.4))
        s.wire((7, 8.5), (4, 8.5))
        s.wire((4, 10.4), (6.4, 10.4), (6.4, 11))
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


def _bypass_control(s: Sheet) -> None:
    for label, x, y in (("U1", 2, 11.2), ("U2", 12, 4.2)):
        if label in s.block.parts:
            s.box(label, x, y, 5, 4.6)
    for label, left in (("JP1", 1.2), ("R1", 5.2)):
        if label in s.block.parts:
            _between_nets(s, label, left, 3.8)


def _bypass(s: Sheet) -> None:
    s.net((2.2, 4.5), "R1", 0)
    s.part("R1", (2.2, 4.5), (4.5, 4.5))
    s.to_ground("R2", (4.5, 4.5))
    s.wire((4.5, 4.5), (5.5, 4.5))
    s.transistor("Q1", 7, 4.5)
    s.part("R3", (7, 3.5), (7, 1.5))
    s.net((7, 1.5), "R3", 1, "below")
    s.part("D1", (7, 8.7), (7, 5.5))
    s.part("R4", (7, 8.7), (7, 11))
    s.wire((7, 8.7), (10.5, 8.7), dot=True)
    s.transistor("Q2", 12, 8.7)
    s.wire((7, 11), (13, 11))
    s.wire((12, 11), (12, 9.7), dot=True)
    s.net((13, 11), "Q2", 2, "right")
    s.part("R5", (12, 7.7), (12, 5))
    s.net((12, 5), "R5", 1, "below")


def _fuse_driver(s: Sheet) -> None:
    _high_side_switch(s)
    s.part("R5", (10.5, 7.5), (10.5, 4.5))
    s.to_ground("R6", (10.5, 4.5))
    s.to_ground("C1", (12.8, 4.5))
    s.wire((10.5, 4.5), (14, 4.5))
    s.transistor("Q3", 15.5, 4.5)
    s.net((15.5, 5.5), "Q3", 0, "above")
    s.net((15.5, 3.5), "Q3", 2, "below")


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
    s.box("U1", 4, 6.6, 1, 3)
    for label, x in (("U2", 3), ("U3", 12.5)):
        s.box(label, x, 3.4, 3, 3)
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
    s.box("U3", 11.6, 5.6, 2, 3.8)


def _breadboard_power(s: Sheet) -> None:
    s.transistor("Q1", 6.5, 8)
    s.transistor("Q2", 16, 8)
    s.wire((6.5, 9), (6.5, 11.6), (16, 11.6), (16, 9))
    s.net((1, 8), "R2", 0)
    s.part("R2", (1, 8), (3.8, 8))
    s.wire((3.8, 8), (5, 8))
    s.to_ground("R3", (3.8, 8))
    s.wire((6.5, 7), (6.5, 5), (7.5, 5))
    s.net((7.5, 5), "R1", 0, "right")
    s.to_ground("R1", (6.5, 5))
    s.transistor("Q3", 12, 9.3)
    s.net((12, 10.3), "Q3", 2, "above")
    s.wire((10.5, 9.3), (9.8, 9.3))
    s.to_ground("R4", (9.8, 9.3))
    s.wire((12, 8.3), (12, 8), (14.5, 8))
    s.part("R5", (13.2, 8), (13.2, 5))
    s.wire((13.2, 8), dot=True)
    s.wire((16, 5), (16, 7), dot=True)
    s.wire((13.2, 5), (17, 5))
    s.net((17, 5), "Q2", 2, "right")
    s.text((0.5, 1.2), "The bench supply's minus goes to GND, and its plus to pplus. A load goes from pplus to vm.")


def _breadboard_dividers(s: Sheet) -> None:
    for series, bias, lower, capacitor, y in (
        ("R1", "R2", "R3", "C1", 11),
        ("R4", "R5", "R6", "C2", 7.2),
        ("R7", "R8", "", "C3", 3.4),
    ):
        s.net((1.3, y), series, 0)
        s.part(series, (1.3, y), (4.5, y))
        s.net((1.3, y - 1.5), bias, 0)
        s.part(bias, (1.3, y - 1.5), (4.5, y - 1.5))
        s.wire((4.5, y), (4.5, y - 1.5), dot=True)
        s.wire((4.5, y), (14, y))
        for label, x in ((lower, 7), (capacitor, 10.5)):
            if label:
                s.to_ground(label, (x, y))
        s.net((14, y), series, 1, "right")


def _breadboard_pulls(s: Sheet) -> None:
    s.net((2.2, 5), "R1", 0)
    s.part("R1", (2.2, 5), (5.5, 5))
    s.transistor("Q1", 7, 5)
    s.net((7, 4), "Q1", 2, "below")
    s.part("R2", (7, 6), (7, 8.5))
    s.wire((7, 8.5), (9, 8.5))
    s.transistor("Q2", 10.5, 8.5)
    s.net((10.5, 9.5), "Q2", 2, "above")
    s.part("R3", (10.5, 7.5), (13.5, 7.5), below=True)
    s.wire((13.5, 7.5), (17, 7.5), dot=True)
    s.net((17, 7.5), "R3", 1, "right")
    s.to_ground("R5", (16, 7.5))
    s.part("R4", (13.5, 7.5), (13.5, 4.5))
    s.transistor("Q3", 13.5, 3.5)
    s.net((13.5, 2.5), "Q3", 2, "below")
    s.net((12, 3.5), "Q3", 1)


def _breadboard_multiplexer(s: Sheet) -> None:
    s.box("U1", 4, 11, 8, 4.6)
    _between_nets(s, "C1", 15, 10)


def _breadboard_amplifier(s: Sheet) -> None:
    s.amplifier("U1", 8, 8)
    for series, y, leg in (("R4", 10, 8.625), ("R1", 7.375, 7.375)):
        s.net((2, y), series, 0)
        s.part(series, (2, y), (5, y))
        s.wire((5, y), (7.2, y), (7.2, leg), (8, leg))
    s.part("R5", (7.2, 10), (11, 10))
    s.wire((11, 8), (11, 10), dot=True)
    s.to_ground("R2", (7.2, 7.375), 3)
    s.net((2, 5.5), "R3", 0)
    s.part("R3", (2, 5.5), (5, 5.5))
    s.wire((5, 7.375), (5, 5.5), dot=True)
    s.part("R6", (11, 8), (14, 8))
    s.to_ground("C1", (14, 8))
    s.wire((14, 8), (15, 8))
    s.net((15, 8), "R6", 1, "right")


def _optocouplers(s: Sheet) -> None:
    s.box("U1", 6.5, 11, 8, 4.6)
    for place in range(4):
        _between_nets(s, f"R{place + 1}", 2 + 4 * place, 4)


def _lamp(s: Sheet) -> None:
    s.net((4, 7), "R1", 0)
    s.part("R1", (4, 7), (8, 7))
    s.part("D1", (8, 7), (12, 7), below=True)
    s.net((12, 7), "D1", 1, "right")


DESIGNS: dict[str, Callable[[Sheet], None]] = {
    "microcontroller": _microcontroller,
    "connectors": _connectors,
    "cell supply": _cell_supply,
    "adapter supply": _adapter_supply,
    "power stage": _power_stage,
    "direct driver": _direct_driver,
    "discharge driver": _discharge_driver,
    "charge driver": _charge_driver,
    "VM pulls": _pulls,
    "dead-man": _dead_man,
    "short-circuit latch": _short_latch,
    "bypass control": _bypass_control,
    "bypass": _bypass,
    "fuse driver": _fuse_driver,
    "reference": _reference,
    "pedestal": _pedestal,
    "cell amplifier": _cell_amplifier,
    "thermistor": _thermistor,
    "CTL input": _ctl_input,
    "scaling stage": _scale,
    "rail divider": _rail_divider,
    "rail comparator": _rail_comparator,
    "multiplexer": _multiplexer,
    "decoupling": _decoupling,
    PULL_DOWNS: _in_rows,
    "sense wires": _in_rows,
    "top wire's watch": _top_wire_watch,
    "second sense path": _in_rows,
    "test points": _in_rows,
    "breadboard power stage": _breadboard_power,
    "breadboard dividers": _breadboard_dividers,
    "breadboard pulls": _breadboard_pulls,
    "breadboard multiplexer": _breadboard_multiplexer,
    "breadboard amplifier": _breadboard_amplifier,
    "optocouplers": _optocouplers,
    "bypasses and VM pulls": _in_rows,
    "thermistor, CTL and the fuse's lamp": _in_rows,
    CHAIN: _in_rows,
    LAMP: _lamp,
}
