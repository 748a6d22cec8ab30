"""The holes and wires of each breadboard's guide make its circuit, and its voltages are right."""

from collections import Counter
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import pytest

import publish_boards
from board_pages import holes
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit, netlist
from cellwarden_tools.hardware.budget import budget
from cellwarden_tools.simulation.circuit_bench import CircuitBench
from cellwarden_tools.simulation.ngspice import Transient

each_breadboard = pytest.mark.parametrize(
    "board", [boards.load("pico_breadboard"), boards.load("pico_breadboard_3s")], ids=lambda board: board.name
)


def nets_of_pads(board):
    parts = [part for block in circuit.blocks(board) for part in block.parts.values()]
    return {(part.designator, int(pad)): net for part in parts for pad, net in part.pads().items()}


def conductors(stages):
    """Gives a function that names the piece of metal that a hole belongs to. A Pico joins its ground pins itself."""
    joined = {}

    def conductor(hole):
        strip = hole.strip
        while strip in joined:
            strip = joined[strip]
        return strip

    grounds = [stages[0].parts["A1"][pin - 1] for pin in (3, 8, 13, 18, 23, 28, 33, 38)]
    for one, other in [*pairwise(grounds), *(wire for stage in stages for wire in stage.wires)]:
        if conductor(one) != conductor(other):
            joined[conductor(one)] = conductor(other)
    return conductor


def net_at(hole, board, stages):
    conductor, nets = conductors(stages), nets_of_pads(board)
    legs = [
        ((name, pad), leg) for stage in stages for name, used in stage.parts.items() for pad, leg in enumerate(used, 1)
    ]
    (net,) = {nets[pad] for pad, leg in legs if conductor(leg) == conductor(hole)}
    return net


def mistakes(board, stages):
    """The nets that lie in several pieces, and those that touch another. An unused pin counts as a net."""
    conductor, nets = conductors(stages), nets_of_pads(board)
    found = {
        (nets.get((name, pad), f"{name} pin {pad}"), conductor(hole))
        for stage in stages
        for name, used in stage.parts.items()
        for pad, hole in enumerate(used, 1)
    }
    pieces, sharers = Counter(net for net, _ in found), Counter(metal for _, metal in found)
    return {net for net, metal in found if pieces[net] > 1 or sharers[metal] > 1}


@each_breadboard
def test_after_each_stage_the_holes_and_wires_make_exactly_that_much_of_the_netlist(board):
    layout = holes.load(board)
    for count in range(1, len(layout.stages) + 1):
        assert mistakes(board, layout.stages[:count]) == set(), count
    placed = [
        (name, pad) for stage in layout.stages for name, used in stage.parts.items() for pad in range(1, len(used) + 1)
    ]
    assert len(placed) == len(set(placed)) and set(placed) >= nets_of_pads(board).keys()
    assert {net: net_at(hole, board, layout.stages) for net, hole in layout.terminals.items()} == {
        net: net for net in layout.terminals
    }


@each_breadboard
def test_no_wire_of_the_later_stages_can_be_left_out_unnoticed(board):
    """The first stage has the rails, and a second wire to the Pico's ground."""
    first, *later = holes.load(board).stages
    for stage in later:
        for wire in stage.wires:
            without = replace(stage, wires=[each for each in stage.wires if each is not wire])
            changed = [first, *(without if each is stage else each for each in later)]
            spare_holes = [stage.probe for stage in later] + list(holes.load(board).terminals.values())
            serves_a_spare_hole = any(end.strip == hole.strip for end in wire for hole in spare_holes)
            assert mistakes(board, changed) or serves_a_spare_hole, wire


@each_breadboard
def test_each_hole_takes_one_leg_and_the_legs_lie_as_the_parts_have_them(board):
    layout = holes.load(board)
    parts = [used for stage in layout.stages for used in stage.parts.values()]
    ends = [end for stage in layout.stages for wire in stage.wires for end in wire]
    taken = [
        *(hole for used in parts for hole in used),
        *ends,
        *layout.terminals.values(),
        *(stage.probe for stage in layout.stages),
    ]
    assert len(taken) == len(set(taken))
    for used in parts:
        across, down = zip(*(hole.place for hole in used), strict=True)
        beneath = [
            hole
            for hole in taken
            if min(across) <= hole.place[0] <= max(across) and min(down) <= hole.place[1] <= max(down)
        ]
        assert set(beneath) == set(used)
        steps = [later - earlier for earlier, later in pairwise(across)]
        if len(used) == 3:
            assert steps in ([1, 1], [-1, -1]) and len(set(down)) == 1
        if len(used) > 3:  # anticlockwise from the bottom left; the rows are 0.3 inch apart, or a Pico's 0.7
            half = len(used) // 2
            assert steps == [1] * (half - 1) + [0] + [-1] * (half - 1)
            assert down[0] - down[-1] == (7 if len(used) == 40 else 3)


@pytest.mark.ngspice
@each_breadboard
def test_each_stage_ends_at_the_voltage_that_the_guide_gives(board):
    layout, built = holes.load(board), set()
    for count, stage in enumerate(layout.stages, 1):
        built |= stage.parts.keys()
        blocks = [
            replace(block, parts={label: part for label, part in block.parts.items() if part.designator in built})
            for block in circuit.blocks(board)
        ]
        gpios = [*board.outputs.values(), *board.mux, *board.balance]
        net = net_at(stage.probe, board, layout.stages[:count])
        around = [f"Rpull{gpio} gpio{gpio} 0 50k" for gpio in gpios] + [f"Rmeter {net} 0 10Meg"]
        sources = {"pplus": layout.supply_volts, "v33": 3.3, "ntc_ohms": 10e3}
        with closing(Transient("\n".join([netlist.netlist(board, blocks), *around]), sources)) as spice:
            spice.advance_to(0.001)
            assert spice[net] == pytest.approx(stage.volts, abs=stage.tolerance / 2), stage.title


@each_breadboard
def test_the_guide_zeroes_the_current_input_before_it_tries_a_trip(board):
    page = publish_boards.texts(board)["README.md"]
    assert page.index("cellwarden flash") < page.index("calibrate --zero-current") < page.index("cellwarden monitor")


@pytest.mark.parametrize(("name", "most"), [("pico_breadboard", 29), ("pico_breadboard_3s", 64)])
def test_a_breadboard_has_few_parts_and_all_have_legs(name, most):
    parts = {part.designator: part for block in circuit.blocks(boards.load(name)) for part in block.parts.values()}
    assert len(parts) - 1 <= most  # without the Pico
    assert all(
        part.device.footprint.split(":")[0].endswith(("THT", "DIP", "2.54mm", "Module")) for part in parts.values()
    )


@pytest.mark.ngspice
@pytest.mark.parametrize("error", [0, 0.01])
def test_three_cells_read_as_the_board_file_says_and_the_worst_resistors_stay_in_the_budget(error):
    board = boards.load("pico_breadboard_3s")
    blocks = circuit.blocks(board)
    top_amplifier = next(block for block in blocks if block.name == "cell3").parts
    for label, way in {"R1": -1, "R2": 1, "R3": -1, "R4": 1, "R5": -1}.items():
        top_amplifier[label].value *= 1 + way * error
    bench = CircuitBench(board, [4.2, 3.7, 4.25], [0.015] * 3, (0, 0), blocks=blocks)
    with closing(bench.spice):
        bench.drive("thermistor_power", True)
        bench.spice.set("ctl_siemens", 1 / 100e3)
        bench.spice.advance_to(0.002)
        wanted = {"cell1": 4.2, "cell2": 3.7, "cell3": 4.25, "vm": bench.spice["vm"], "vini": 0, "th": 0.5, "ctl": 0.5}
        for name, value in wanted.items():
            channel = board.channels[name]
            off_by = channel["volts_at_zero"] + channel["volts_per_count"] * bench.counts(name) - value
            if name == "cell3" and error:
                (line,) = [line for line in budget(board, Settings("S-8245BAB", 3)) if line.item == "vcu"]
                assert line.uncalibrated / 2 < off_by < line.uncalibrated
            else:
                assert abs(off_by) < {"th": 0.002, "ctl": 0.02}.get(name, 1.5 * channel["volts_per_count"]), name
