"""Every board can be built from what `make boards` writes."""

import csv
import re
from collections import Counter

import pytest

import publish_boards
from board_pages.schematic import draw
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit
from support import first_is_quick

NAMES = [name for name in boards.names() if "bare" not in name]


def parts(name):
    return [part for block in circuit.blocks(boards.load(name)) for part in block.parts.values()]


@pytest.mark.parametrize("name", boards.names())
def test_the_generated_texts_are_up_to_date(name):
    for file, text in publish_boards.texts(boards.load(name)).items():
        assert (boards.FOLDER / name / file).read_text("utf-8") == text, "run `make boards`"


def lies_on(point, wire):
    (x, y), ((x0, y0), (x1, y1)) = point, wire
    return min(x0, x1) - 1e-6 <= x <= max(x0, x1) + 1e-6 and min(y0, y1) - 1e-6 <= y <= max(y0, y1) + 1e-6


def joined(sheet):
    """The sheet's pins and labels, grouped by the wires that touch them. Wires that only cross are not joined."""
    groups = []
    marks = [(point, sheet.block.parts[label].nodes[place], False) for point, label, place in sheet.pins]
    marks += [(point, net, True) for point, net in sheet.labels]
    for wire, found in [(wire, []) for wire in sheet.wires] + [((mark[0], mark[0]), [mark]) for mark in marks]:
        wires = [wire]
        for group in [each for each in groups if any(touch(wire, other) for other in each[0])]:
            groups.remove(group)
            wires, found = wires + group[0], found + group[1]
        groups.append((wires, found))
    return [found for _, found in groups if found]


def touch(one, other):
    return any(lies_on(end, other) for end in one) or any(lies_on(end, one) for end in other)


@pytest.mark.parametrize("name", first_is_quick(*NAMES))
def test_the_schematic_is_up_to_date_and_joins_every_pin_as_the_netlist_does(name, tmp_path):
    sheets = draw(boards.load(name), tmp_path / "fresh.svg")
    fresh, stored = (
        re.findall(r">([^<>\n]+)</", path.read_text("utf-8"))
        for path in (tmp_path / "fresh.svg", boards.FOLDER / name / "schematic.svg")
    )
    assert fresh == stored, "run `make boards`"
    islands = []
    for sheet in sheets:
        drawn = {(label, place) for _, label, place in sheet.pins}
        for label, part in sheet.block.parts.items():
            supply = part.device.model.endswith(
                ("opamp", "comparator")
            )  # that pin's net is named in the part's caption
            wanted = {(label, place) for place, net in enumerate(part.nodes[: 3 if supply else None]) if net != "-"}
            assert wanted <= drawn, part.name
        for group in joined(sheet):
            (net,) = {net for _, net, _ in group}
            islands.append((net, any(is_label for _, _, is_label in group)))
    pieces = Counter(net for net, _ in islands)
    assert {net for net, labelled in islands if pieces[net] > 1 and not labelled} == set()


@pytest.mark.parametrize("name", NAMES)
def test_each_part_is_once_in_the_parts_list_and_the_kicad_netlist_and_no_net_ends_nowhere(name):
    every = parts(name)
    assert len({part.name for part in every}) == len(every)
    designators = sorted({part.designator for part in every})
    rows = list(csv.DictReader((boards.FOLDER / name / "parts.csv").read_text("utf-8").splitlines()))
    assert sorted(designator for row in rows for designator in row["designators"].split()) == designators
    assert all(row["value"] and ":" in row["footprint"] for row in rows)
    assert all(row["part number"] for row in rows if re.match(r"[QUF]\d", row["designators"]))

    text = (boards.FOLDER / name / "board.net").read_text("utf-8")
    assert sorted(re.findall(r'\(comp \(ref "(\w+)"', text)) == designators
    nets = [re.findall(r'\(ref "(\w+)"\) \(pin "(\d+)"', net) for net in text.split("(net (code")[1:]]
    for_the_user = {"pico_breadboard_3s": 4}.get(name, 0)  # its control pins
    assert sum(len(net) < 2 for net in nets) == for_the_user
    assert max(Counter(pad for net in nets for pad in net).values()) == 1


@pytest.mark.parametrize("name", ["pico_1s", "pico_5s", "pico_10s"])
def test_each_switching_pin_that_rests_low_meets_erratum_e9(name):
    board = boards.load(name)
    resistors = [part for block in circuit.blocks(board) for part in block.parts.values() if part.device.prefix == "R"]
    held_down = {part.nodes[0] for part in resistors if part.nodes[1] == "0" and part.value and part.value <= 8200}
    switches = [
        gpio for output, gpio in board.outputs.items() if not output.startswith(("shift", "fault", "thermistor"))
    ]
    assert {f"gpio{gpio}" for gpio in switches + board.balance} <= held_down
    # A fixed one on a control pin would let an S-8209A's open pin read as normal use.
    assert not {f"gpio{gpio}" for gpio in board.inputs.values()} & held_down
