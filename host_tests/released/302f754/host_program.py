"""A user's own tests, written against what this release added to the host. pytest runs this file by itself."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from cellwarden_tools import Pack, Protector, Simulation

FAMILIES = Path(__file__).parent / "families"


def cellwarden(*arguments):
    done = subprocess.run([sys.executable, "-m", "cellwarden_tools", *map(str, arguments)], capture_output=True)
    return done.returncode, done.stdout.decode()


def test_the_fixture_takes_a_family_and_overrides_of_its_keys(protector):
    p = protector(family=FAMILIES / "low_cell_warning.py", twarn="100ms")
    p.set(cell1=3.2)
    assert p.wait(1) == pytest.approx(0.1)
    assert (p.status, p.spare, p.co, p.do) == (["low_cell"], ["warning"], True, True)
    assert [list(entry.spare) for entry in p.timeline] == [[], ["warning"]]


@pytest.mark.parametrize("part", ["DW01A", "BQ29700", "S-8261AAJ", "HY2120-CB"])
def test_a_part_without_a_shunt_senses_across_the_fets(part):
    level = json.loads(cellwarden("parts", part, "--json")[1])["settings"]["vdiov1"]
    with Protector(part, fets="50mOhm") as p:
        p.set(current=-0.9 * level / 0.05)
        assert p.wait(1) is None
        p.set(current=-1.1 * level / 0.05)
        assert p.wait(1) and p.status == ["discharge_overcurrent_1"]


def test_a_corner_and_an_ambient_move_the_levels():
    def trips(volts, **keywords):
        with Protector("S-82A1AAC", **keywords) as p:
            p.set(cell1=volts)
            return p.wait(5) is not None

    assert trips(4.41, corner="earliest") and not trips(4.41, corner="typical")
    assert trips(4.44) and not trips(4.44, corner="latest")
    assert trips(4.39, corner="earliest", ambient="-30C") and not trips(4.39, corner="earliest", ambient=25)


def test_what_is_assumed_or_doubtful_is_told():
    with Protector("S-82A1AAC", shunt="5mOhm") as p:
        p.set(current=-1)
        assert p.assumed and not p.warnings
    with Protector("S-8245BAB", corner="earliest", ambient=60) as p:
        assert p.warnings


def test_a_secondary_protector_blows_the_fuse():
    first = Protector("S-8253DAA", vcu="4.7V")
    simulation = Simulation(first, Pack(volts=4.25), secondary="S-8244AAF")
    assert simulation.fuse_blown_at is None
    simulation.set(charger={"volts": 15, "amps": 3})
    simulation.advance("10s")
    assert 0 < simulation.fuse_blown_at < 10 and abs(simulation.current) < 0.001
    assert simulation.secondary.timeline[1].status == ("overcharge",) and first.co


def test_a_simulation_takes_a_family_and_a_corner():
    pack = Pack(precharge="2Ohm", inductance="2uH")
    simulation = Simulation(pack=pack, family=FAMILIES / "precharge.py", corner="earliest", ambient="60C")
    simulation.set(capacitor="47mF")
    simulation.advance("50ms")
    assert simulation.protector.spare == ["precharge"] and not simulation.protector.do
    simulation.advance("500ms")
    assert simulation.protector.spare == [] and simulation.protector.do


def test_prove_fails_a_family_that_lacks_a_mask_or_hides_a_latch(tmp_path):
    source = (FAMILIES / "every_name.py").read_text()
    assert cellwarden("prove", "--family", FAMILIES / "every_name.py")[0] == 0
    for name in ("MASKS", "LATCHING"):
        (tmp_path / "less.py").write_text(source + f"\ndel {name}\n")
        status, printed = cellwarden("prove", "--family", tmp_path / "less.py", "--json")
        assert status == 1 and json.loads(printed)["problems"][0]["steps"], name
