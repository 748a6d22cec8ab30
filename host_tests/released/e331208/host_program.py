"""A user's own tests, written against what this release added to the host. pytest runs this file by itself."""

import json
import subprocess
import sysconfig
from pathlib import Path

import pytest

from cellwarden_tools import EmulatedBoard, Pack, Protector, Simulation

HERE = Path(__file__).parent
COMMAND = Path(sysconfig.get_path("scripts")) / "cellwarden"
CHIP, RARE = HERE / "families" / "made_up_chip.py", HERE / "families" / "rare_names.py"
MAIN = """
import sys

import cellwarden
import machine

first, second = machine.UART(0, 115200, txbuf=2048), machine.UART(1, 115200)
lamp, button = machine.Pin(2, machine.Pin.OUT), machine.Pin(3, machine.Pin.IN)
print("ready", cellwarden.status().version)
word = sys.stdin.readline().strip()
second.write("%s %s %d\\n" % (word, first.read().decode(), button.value()))
lamp.on()
cellwarden.report(0.1, to=first)
"""


def cellwarden(*arguments):
    done = subprocess.run([COMMAND, *map(str, arguments)], capture_output=True)
    return done.returncode, done.stdout.decode()


@pytest.mark.parametrize(
    ("part", "vcu", "vdl"), [("PACK-NMC", 4.25, 3), ("PACK-LFP", 3.8, 2.5), ("PACK-LTO", 2.85, 1.9), ("PACK-NA", 4, 1.8)]
)
def test_each_pack_has_its_chemistrys_limits(protector, part, vcu, vdl):
    for inside, outside, status in ((vcu - 0.01, vcu + 0.01, "overcharge"), (vdl + 0.01, vdl - 0.01, "overdischarge")):
        p = protector(part, 16, initial={"cells": inside})
        p.advance("3s")
        assert p.status == []
        p.set(cell16=outside)
        assert p.wait("3s") == pytest.approx(2) and p.status == [status]


def test_levels_may_be_in_amperes_and_degrees():
    with Protector("PACK-NMC", shunt="2mOhm", vdiov1="15A", vciov="4A", charge_max_c="35C") as p:
        p.set(current=-14.9)
        assert p.wait(1) is None
        p.set(current=-15.1)
        assert p.wait(1) == pytest.approx(0.32) and p.status == ("discharge_overcurrent_1",)
        p.set(current=4.1)
        p.advance(1)
        assert p.status == ["charge_overcurrent"]
        p.set(current=0, temp_c=36)
        p.advance(3)
        assert p.status == ["charge_hot"]
    with Protector("DW01A", fets="50mOhm", vdiov1="2A") as p:
        p.set(current=-1.9)
        assert p.wait(1) is None
        p.set(current=-2.1)
        assert p.wait(1) and not p.do


@pytest.mark.parametrize("part", ["S-82A1AAC", "S-8253DAA", "S-8245BAB", "S-8261AAJ", "BQ29700", "HY2120-CB", "RARE-A"])
def test_a_first_connection_waits_for_a_charger(protector, part):
    p = protector(part, first_connection="off", family=RARE if part == "RARE-A" else None)
    p.advance("1s")
    assert "overdischarge" in p.status and not p.do
    p.set(vm=-1)
    p.advance("4ms")
    p.set(vm=0)
    p.advance("1s")
    assert p.status == [] and p.do


def test_a_simulation_waits_for_its_next_change():
    simulation = Simulation("S-82A1AAC", Pack(volts=3.8))
    simulation.set(load="30W")
    assert simulation.wait("1s") == pytest.approx(0.016) and not simulation.protector.do


def test_a_load_on_its_own_terminal_passes_no_body_diode():
    def current(terminals):
        simulation = Simulation("S-8209AAL", Pack(volts=4.3, r0=0.001, terminals=terminals))
        simulation.advance("1s")
        simulation.set(load="100Ohm")
        simulation.advance("10ms")
        assert not simulation.protector.co
        return -simulation.current

    assert current("separate") == pytest.approx(12.9 / 100, rel=0.005)
    assert current("shared") == pytest.approx((12.9 - 0.6) / 100, rel=0.005)


def test_a_secondary_protector_may_open_a_switch():
    pack = Pack(volts=4.25, secondary_output="switch")
    simulation = Simulation(Protector("S-8253DAA", vcu="4.7V"), pack, secondary="S-8244AAF")
    simulation.set(charger={"volts": 15, "amps": 3})
    simulation.advance("3s")
    assert ["overcharge"] in simulation.secondary.timeline.statuses() and simulation.fuse_blown_at is None


@pytest.mark.parametrize(
    ("corner", "ambient", "level", "delay"),
    [("earliest", 25, 4.23, 0.7), ("latest", 25, 4.27, 1.3), ("earliest", -40, 4.205, 0.7), ("latest", 85, 4.28, 1.3)],
)
def test_a_corner_follows_a_familys_tolerances(protector, corner, ambient, level, delay):
    p = protector("XP300-A", family=CHIP, corner=corner, ambient=ambient)
    p.set(cell1=level - 0.001)
    assert p.wait(2) is None
    p.set(cell1=level + 0.001)
    assert p.wait(2) == pytest.approx(delay)


def test_a_family_has_the_names_that_few_chips_need(protector):
    assert protector("RARE-A", family=RARE, vcu=4.205, vdiov2="none").warnings == []
    assert protector("RARE-A", family=RARE, vcu=4.203).warnings
    p = protector("RARE-B", 3, family=RARE, c_cdt="1nF")
    p.set(cell3=2.55)
    assert p.wait(1) == pytest.approx(0.005)
    for word, charges in (("middle", False), ("open", True)):
        p.set(ctl=word)
        p.advance("2ms")
        assert p.co is charges
    p = protector(family=HERE / "families" / "chain_with_a_fuse.py")
    assert p.output_level == "high"
    p.set(cell2=4.3)
    p.advance(1)
    assert p.output_level == "low"


def test_prove_goes_by_must_cut_and_retrying(tmp_path):
    """The whole file passes, as `json_keys.json` has it."""
    for change in ("del RETRYING", 'MUST_CUT["charge_cold"] = ("th <= rthcl", "do", "ttemperature")'):
        (tmp_path / "changed.py").write_text(f"{CHIP.read_text()}\n{change}\n")
        status, printed = cellwarden("prove", "XP300-A", "--family", tmp_path / "changed.py", "--json")
        assert status == 1 and json.loads(printed)["problems"], change


def test_emulated_the_fixture_runs_a_program_that_reports(board, tmp_path):
    (tmp_path / "main.py").write_text(MAIN)
    b = board("S-82A1AAC", main=tmp_path / "main.py", initial={"cell1": 3.7}, vdiov1="4A")
    b.wait_for("ready")
    assert "ready" in b.console and (b.pin(2), b.pin(3)) == (False, None)
    b.set_pin(3, True)
    b.uart.write("sent")
    b.advance("5ms")
    b.type("typed\r")
    b.wait_for(lambda: b.pin(2), timeout="1s")
    b.wait_for("typed sent 1\n")
    assert b.uarts[1].text == "typed sent 1\n"

    b.set(current=-4.5)
    assert b.wait("1s") == pytest.approx(0.016, abs=0.002)
    assert (b.status, b.co, b.do) == (["discharge_overcurrent_1"], True, False)
    b.wait_for(lambda: any("discharge_overcurrent_1" in line for line in b.uart.lines))
    assert b.uart.lines[-1].startswith('{"cellwarden": 1, ')
    line = json.loads(b.uart.lines[-1])
    assert (line["status"], line["do"], line["every"], line["platform"]) == (b.status, False, 0.1, "rp2")
    assert line["readings"]["cells"] == pytest.approx([3.7], abs=0.01) and line["uptime_us"] > 0
    assert line["settings"]["vdiov1"] == pytest.approx(0.02) and line["text"] and line["version"]
    assert line["events"][-1]["tripped"] == ["discharge_overcurrent_1"]


def test_emulated_a_board_takes_a_board_and_the_fets():
    with EmulatedBoard("HY2120-CB", 2, board="pico_breadboard_3s", fets="100mOhm") as b:
        b.set(current=-3)
        b.advance("30ms")
        assert b.timeline.statuses() == [[], ["discharge_overcurrent_1"]]
