"""PACK, against `docs/families/pack.md`. `verify` measures each of its levels and delays."""

import random

import pytest

from cellwarden.board.board_rules import rules_for
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools import Pack, Protector, Simulation
from cellwarden_tools.device import boards
from cellwarden_tools.device.build import tree
from support import EXAMPLES, after, gates, pinned
from support.host_firmware import HostFirmware

PARTS = ["PACK-NMC", "PACK-LFP", "PACK-LTO", "PACK-NA"]


@pytest.mark.parametrize("seed", range(10))
def test_the_gates_follow_the_temperature_limits_through_any_history(seed):
    chance, p = random.Random(seed), pinned("PACK-LFP")
    stops = {"charge": {"hot": False, "cold": False}, "discharge": {"hot": False, "cold": False}}
    for _ in range(30):
        celsius, vini = chance.choice([-25, -18, -10, 2, 10, 38, 42, 50, 57, 65]), chance.choice([-0.01, 0, 0.02])
        after(p, 3, temp_c=celsius, vini=vini)
        for use, coldest, hottest in (("charge", 0, 45), ("discharge", -20, 60)):
            stops[use]["hot"] = celsius > hottest - 5 * stops[use]["hot"]
            stops[use]["cold"] = celsius < coldest + 5 * stops[use]["cold"]
        may_discharge, may_charge = (not any(stops[use].values()) for use in ("discharge", "charge"))
        assert gates(p) == (may_discharge and (may_charge or vini > 0.01), may_discharge)


def test_co_goes_off_at_once_when_a_cold_packs_discharge_turns_into_a_charge():
    p = pinned("PACK-LFP")
    assert after(p, 3, temp_c=-5, vini=0.02) == ["charge_cold"] and p.co
    after(p, vini=-0.01)
    assert not p.co


def test_a_limit_stays_in_degrees_with_another_thermistor():
    p = pinned("PACK-NMC", ntc_b=3950, ntc_r25="20k")
    assert after(p, 3, temp_c=44.5) == []
    assert after(p, 3, temp_c=45.5) == ["charge_hot"]
    assert after(p, 3, temp_c=59.5) == ["charge_hot"] and p.do
    assert after(p, 3, temp_c=60.5) == ["charge_hot", "discharge_hot"]


def test_the_current_limit_is_lower_when_cold():
    p = Protector("PACK-NMC", shunt="5mOhm", vdiov_cold="4A", cold_c="10C")
    assert after(p, 3, current=-5, temp_c=12) == []
    assert after(p, 1, temp_c=8) == ["discharge_overcurrent_1"]


@pytest.mark.parametrize("cells", [1, 13, 16])
def test_each_cell_is_balanced_by_itself(cells):
    p = pinned("PACK-NMC", cells)
    assert after(p, 1, **{f"cell{cells}": 4.16}) == [] and p.balance == [cells]
    assert after(p, 2, **{f"cell{cells}": 4.11}) == [] and p.balance == [cells]
    assert after(p, 1, **{f"cell{cells}": 4.10}) == [] and p.balance == []


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"cold_c": 5}, "give both"),
        ({"charge_min_c": 40}, "twice hysteresis_c"),
        ({"discharge_min_c": -55}, "broken wire"),
        ({"vflow": "60mV"}, "must be below vdiov1"),
        ({"charge_max_c": "45V"}, "not a number in C"),
    ],
)
def test_settings_that_make_no_sense_are_refused(overrides, words):
    with pytest.raises(ValueError, match=words):
        Settings("PACK-LFP", 4, overrides)


@pytest.mark.parametrize("celsius", [46, 90])
def test_no_cell_is_bypassed_while_the_pack_is_too_hot(celsius):
    p = pinned("PACK-NMC")
    assert after(p, 3, cell1=4.2) == [] and p.balance == [1]
    assert after(p, 3, cell1=4.3, temp_c=celsius) and p.balance == []


@pytest.mark.parametrize(
    ("part", "highest", "refused", "charged"),
    [
        ("PACK-NMC", 4.25, 2.0, 2.1),
        ("PACK-LFP", 3.65, 1.5, 1.6),
        ("PACK-LTO", 2.7, 1.0, 1.1),
        ("PACK-NA", 3.95, 1.0, 1.1),
    ],
)
def test_no_cell_is_charged_beyond_its_makers_limit_nor_when_it_is_dead(part, highest, refused, charged):
    for volts, co in ((highest + 0.001, False), (highest, True), (refused, False), (charged, True)):
        p = pinned(part)
        after(p, 3, cell2=volts)
        assert p.co == co, volts


@pytest.mark.parametrize("levels", [{}, {"vcl": 3.9}, {"vcu": 4.16, "vbu": 4.155}])
def test_an_overcharge_bleeds_every_cell_down_to_its_release(levels):
    """The third cell is above `vcl`, and would never be bypassed otherwise."""
    p = pinned("PACK-NMC", **levels)
    assert after(p, 4, cells=[4.3, 3.8, 4.08, 3.8], vm=-1) == ["overcharge"] and p.balance == [1, 3]
    assert after(p, 2, cell1=4.08) == ["overcharge"] and p.balance == [1, 3]
    assert after(p, 2, cells=3.9) == [] and p.balance == []


@pytest.mark.slow
def test_a_charge_goes_on_after_one_cell_has_run_ahead_and_ends_balanced_and_full():
    simulation = Simulation("PACK-NMC", Pack(volts=[4.1, 3.8, 3.8, 3.8]), step=5)
    simulation.set(charger={"volts": 16.8, "amps": 1})
    simulation.advance("20h")
    assert simulation.cells.resting_volts() == pytest.approx([4.2] * 4, abs=0.03) and simulation.protector.co


def test_levels_that_are_not_given_follow_those_that_are():
    settings = Settings("PACK-NMC", 4, {"vcu": 4.1, "vcl": 4.0, "vdl": 1.8})
    assert [settings.values[key] for key in ("vbu", "vbl", "v0inh")] == [4.0, 3.95, 1.3]
    assert "vbu: it follows vcu down to 4 V" in settings.warnings


@pytest.mark.parametrize(
    ("part", "stored"),
    [
        ("PACK-LFP", {"vcl": "3.7V"}),
        ("PACK-LFP", {"vbu": "3.7V", "vbl": "3.68V"}),
        ("PACK-LTO", {"vdu": "2.6V"}),
        ("PACK-NMC", {"vcu": "4.1V", "vcl": "4.0V", "vbu": "4.15V"}),
    ],
)
def test_what_an_earlier_release_stored_starts_and_can_be_changed_but_is_refused_when_new(monkeypatch, part, stored):
    with pytest.raises(ValueError, match="must"):
        Settings(part, 4, stored)
    board = HostFirmware(monkeypatch, "pico_5s", part, 5, stored)
    values = board.configure(tcu="1s").settings
    assert {key: f"{values[key]:g}" for key in stored} == {key: f"{float(text[:-1]):g}" for key, text in stored.items()}
    assert values["vcu"] <= Settings(part).values["vcu"]
    with pytest.raises(ValueError, match="must be below vcu"):
        board.configure(vbu="4.3V", vbl="4.2V")


def test_a_family_with_six_statuses_and_four_levels_of_its_own_still_fits_a_board():
    rules = "".join(f"    r.latch('own{n}', r.vini > {0.01 * max(n, 1) + 0.001}, 1)\n" for n in range(4))
    rules += "    r.latch('own4', r.vm > 1)\n    r.latch('own5', r.vm > 1)\n"
    source = f"NAME, BASE = 'MY', 'PACK-LFP'\nSTATUSES = {[f'own{n}' for n in range(6)]}\ndef declare(r, s):\n{rules}"
    assert len(rules_for(boards.load("pico_5s"), Settings("MY", family=OwnFamily(source, "my.py"))).latches) == 29


@pytest.mark.parametrize("on", ["cpython", pytest.param("micropython", marks=pytest.mark.micropython)])
def test_the_last_of_the_engines_levels_acts(on):
    rules = "    levels = [r.vm > 1 + n for n in range(32 - len(r.comparators))]\n    r.latch('last', levels[-1])\n"
    source = f"NAME, BASE, STATUSES = 'MY', 'PACK-LFP', ['last']\ndef declare(r, s):\n{rules}"
    with Protector(Settings("MY", family=OwnFamily(source, "my.py")), on=on) as p:
        assert [after(p, 0.01, vini=0, vm=vm) for vm in (7.9, 8.1, 7.9)] == [[], ["last"], []]


@pytest.mark.parametrize("board", ["pico_5s", "pico_10s", "esp32_5s", "pico_bare"])
def test_it_fits_each_board_with_a_thermistor_with_every_option(board):
    options = {"vdiov_cold": "20mV", "cold_c": 10}
    assert "plan.bin" in tree(boards.load(board), Settings("PACK-LFP", 4, options))


def test_the_example_warns_before_a_cut_and_heats_only_from_a_charger():
    p = Protector(family=EXAMPLES / "pack_with_warning_and_heater.py", shunt="2mOhm", heat_below="1C")
    assert after(p, 1, current=-7.9) == [] and after(p, 0.1, current=-8.1) == ["near_a_limit"] and p.do
    assert after(p, 5, current=0, temp_c=-5) == ["charge_cold"] and p.spare == []
    assert after(p, 3, current=1) and p.spare == ["heater"]
    after(p, 1, temp_c=9)
    assert p.spare == []


@pytest.mark.rp2040
@pytest.mark.parametrize("part", PARTS)
def test_the_firmware_starts_it_and_cuts_a_short(part):
    p = Protector(part, on="rp2040")
    assert gates(p) == (True, True)
    p.set(vini=0.3, vm=5)
    assert 196e-6 <= p.wait("1ms") <= 364e-6 and not p.do


def test_a_temperature_that_no_thermistor_reaches_is_refused():
    with pytest.raises(ValueError, match="outside -100 to 300"):
        Settings("S-8245BAB", None, {"rthch": "450C"})
