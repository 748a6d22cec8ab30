"""The KiCad project of pico_1s is the circuit that is simulated. Only the tests with the marker `kicad` need KiCad."""

import json
import shutil
import subprocess
from collections import defaultdict
from functools import cache
from xml.etree import ElementTree

import pytest
import sexpdata

from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit, order_numbers

FOLDER = boards.FOLDER / "pico_1s" / "kicad"
PARTS = [part for block in circuit.blocks(boards.load("pico_1s")) for part in block.parts.values()]
COPPER_MILS = 1.378  # 35 um


def with_kicad(test):
    return pytest.mark.kicad(pytest.mark.exhaustive(test))


def joined(nets_of_pads):
    """The groups of pads that are joined, whatever their nets are called."""
    groups = defaultdict(set)
    for pad, net in nets_of_pads:
        groups[net].add(pad)
    return {frozenset(pads) for pads in groups.values() if len(pads) > 1}


def simulated_joints():
    return joined(((part.designator, pad), net) for part in PARTS for pad, net in part.pads().items())


def simulated_parts():
    return {part.designator: (part.device.footprint, part.device.number) for part in PARTS}


def children(node, kind):
    return [each for each in node if isinstance(each, list) and each[0] == sexpdata.Symbol(kind)]


def value(node, kind):
    return children(node, kind)[0][-1]


@cache
def layout():
    return sexpdata.loads((FOLDER / "pico_1s.kicad_pcb").read_text("utf-8"))


def footprints():
    """Each but the mounting holes, with its fields."""
    for footprint in children(layout(), "footprint"):
        fields = {field[1]: field[2] for field in children(footprint, "property")}
        if not footprint[1].startswith("MountingHole"):
            yield footprint, fields


def nets_of_pads():
    for footprint, fields in footprints():
        for pad in children(footprint, "pad"):
            if children(pad, "net"):
                yield (fields["Reference"], pad[1]), value(pad, "net")


def test_the_layout_has_the_simulated_parts_and_joins_the_same_pads():
    assert {fields["Reference"]: (each[1], fields["MPN"]) for each, fields in footprints()} == simulated_parts()
    values = {fields["Reference"]: fields["Value"] for _, fields in footprints()}
    assert all(values[part.designator].startswith(part.shown) for part in PARTS)
    assert joined(nets_of_pads()) == simulated_joints()
    assert all(part.device.maker and part.device.number for part in PARTS)


def test_each_pour_of_the_power_path_carries_the_rated_current_with_a_rise_under_10_degrees():
    """By IPC-2221's formula for an outer layer, on the pour's outline. The current runs along the board."""
    nets = dict(nets_of_pads())
    power_fets = [part.designator for part in PARTS if part.device.model.endswith("power_fet")]
    ends = [(plug, pad) for plug in ("J1", "J2") for pad in "12"] + [(fet, pad) for fet in power_fets for pad in "15"]
    for net in {nets[end] for end in ends}:
        zones = [zone for zone in children(layout(), "zone") if value(zone, "net_name") == net]
        pours = [zone for zone in zones if value(zone, "name").startswith("power path")]
        assert sorted(value(zone, "layer") for zone in pours) == ["B.Cu", "F.Cu"], net
        for zone in pours:
            heights = [point[2] for point in children(children(zone, "polygon")[0], "pts")[0][1:]]
            square_mils = (max(heights) - min(heights)) / 0.0254 * COPPER_MILS
            assert 0.048 * 10**0.44 * square_mils**0.725 > boards.load("pico_1s").description["rated_a"], net


def test_the_shunts_sense_pads_lead_only_to_their_links():
    (shunt,) = [part.designator for part in PARTS if part.device.model.startswith("shunt ")]
    links = {part.designator for part in PARTS if part.device.model == "link"}
    for pad in "23":
        (group,) = [group for group in joined(nets_of_pads()) if (shunt, pad) in group]
        assert len(group) == 2 and {designator for designator, _ in group} - {shunt} < links


def test_order_numbers_are_put_together_as_their_makers_do():
    assert order_numbers.resistor(4700, "0805", False) == ("Yageo", "RC0805FR-074K7L")
    assert order_numbers.resistor(100, "2010", False)[1] == "RC2010FK-07100RL"
    assert order_numbers.resistor(1e6, "0805", True)[1] == "RT0805BRD071ML"
    assert order_numbers.capacitor(100e-9, 50, False) == ("KEMET", "C0805C104K5RACTU")
    assert order_numbers.capacitor(4.7e-12, 50, True)[1] == "C0805C479C5GACTU"
    assert order_numbers.capacitor(220e-6, 10, False) == ("Panasonic", "EEE-FK1A221XP")


@pytest.fixture
def kicad(tmp_path):
    """Runs kicad-cli on a copy of the project, and gives what it wrote."""
    project = shutil.copytree(FOLDER, tmp_path / "project")

    def run(command, suffix):
        arguments = ["kicad-cli", *command.split(), "-o", tmp_path / "result", project / f"pico_1s.kicad_{suffix}"]
        subprocess.run(arguments, check=True, capture_output=True)
        return (tmp_path / "result").read_text("utf-8")

    return run


@with_kicad
def test_the_schematics_netlist_is_the_simulated_one(kicad):
    netlist = ElementTree.fromstring(kicad("sch export netlist --format kicadxml", "sch"))
    pads = [((node.get("ref"), node.get("pin")), net) for net in netlist.find("nets") for node in net]
    assert joined(pads) == simulated_joints()
    parts = {
        each.get("ref"): (each.findtext("footprint"), each.findtext("*/field[@name='MPN']"))
        for each in netlist.find("components")
    }
    assert parts == simulated_parts()


@with_kicad
def test_kicad_finds_no_error_and_no_unconnected_net(kicad):
    (sheet,) = json.loads(kicad("sch erc --format json --severity-error", "sch"))["sheets"]
    board = json.loads(kicad("pcb drc --format json --schematic-parity", "pcb"))
    errors = [each for each in board["violations"] if each["severity"] == "error"]
    assert sheet["violations"] == errors == board["unconnected_items"] == board["schematic_parity"] == []
