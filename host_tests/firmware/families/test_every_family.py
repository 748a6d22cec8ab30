"""The rules that all families share."""

import pytest

from cellwarden import engine, engine_core
from cellwarden.logic import Logic
from cellwarden.planning.wording import describe
from cellwarden.settings import Settings
from support import MONITOR, after, delay, gates, pinned

WITH_CURRENT = [("S-82A1AAB", {}), ("S-8245BAB", {}), ("S-8209AAA", MONITOR)]


def test_a_break_restarts_the_delay():
    p = pinned("S-82A1AAB")
    assert after(p, 0.999, cell1=4.5) == []
    assert after(p, 1e-6, cell1=4.4) == []
    assert delay(p, cell1=4.5) == 1.0


def test_a_timer_that_is_not_watched_stays_at_zero():
    p = pinned("S-82A1AAC", initial={"cell1": 2.5, "vm": 1})
    assert after(p, 5, vini=-0.05) == ["overdischarge"]
    assert after(p, cell1=3.5) == []
    assert p.wait(1) == 0.016


def test_nothing_releases_while_its_own_trip_condition_holds():
    p = pinned("S-8209AAA", vcl=4.1)
    assert after(p, 5, cell1=4.1) == ["overcharge"]
    assert len(p.timeline) == 2
    assert after(p, 0.01, cell1=4.0999) == []


def test_protections_run_side_by_side_and_each_holds_its_fet():
    p = pinned("S-8245BAB", power_down=False)
    assert after(p, 1.1, cell1=4.3, cell2=2.4, ctld=0) == ["overcharge", "overdischarge", "discharge_inhibit"]
    assert after(p, cell1=3.5, cell2=3.5) == ["discharge_inhibit"]
    assert gates(p) == (True, False)


def test_discharge_current_delays_count_only_while_do_is_on():
    p = pinned("S-8245BAB", initial={"ctld": 0})
    assert after(p, 5, vini=0.6) == ["discharge_inhibit"]
    assert delay(p, ctld=1) == 0.0005
    assert p.wait(1) == 0.0003


def test_the_charge_current_delay_counts_only_while_co_is_on():
    p = pinned("S-8245BAB", initial={"ctlc": 0})
    assert after(p, 5, vini=-0.2, vm=-0.3) == ["charge_inhibit"]
    assert delay(p, ctlc=1) == 0.0005
    assert p.wait(1) == pytest.approx(0.02, abs=1e-4)


@pytest.mark.parametrize(("part", "monitor"), WITH_CURRENT)
@pytest.mark.parametrize(("vini", "vm"), [(0.1, 0), (-0.1, 0.4)])
def test_a_current_trip_holds_while_the_sense_input_is_past_its_first_level(part, monitor, vini, vm):
    p = pinned(part, **monitor)
    assert len(after(p, 5, vini=vini, vm=vm)) == 1
    assert len(p.timeline) == 2
    assert after(p, vini=0) == []


@pytest.mark.parametrize(("part", "monitor"), WITH_CURRENT)
@pytest.mark.parametrize(("vini", "vm"), [(0.9, 0), (0.1, 0), (-0.1, 0.4)])
def test_a_current_trip_does_not_release_on_vm_from_within_2_ms_of_the_cut(part, monitor, vini, vm):
    p = pinned(part, **monitor)
    for _ in range(2):
        assert delay(p, vini=vini, vm=vm)
        assert delay(p, vini=0) == 0.002


@pytest.mark.parametrize(
    ("part", "initial", "status"),
    [
        ("S-82A1AAB", {"cell1": 4.5}, "overcharge"),
        ("S-82A1AAB", {"cell1": 2.4}, "overdischarge"),
        ("S-8253DAA", {"cell2": 4.4}, "overcharge"),
        ("S-8253DAA", {"cell2": 2.3}, "overdischarge"),
        ("S-8245BAB", {"cell5": 4.3}, "overcharge"),
        ("S-8245BAB", {"cell5": 2.4}, "overdischarge"),
        ("S-8245BAB", {"temp_c": 70}, "discharge_hot"),
        ("S-8245BAB", {"ctlc": 0}, "charge_inhibit"),
        ("S-8245BAB", {"ctld": 0}, "discharge_inhibit"),
        ("S-8245BAB", {"psi": 0}, "power_save"),
        ("S-8209AAA", {"cell3": 4.2}, "overcharge"),
        ("S-8209AAA", {"cell3": 2.4}, "overdischarge"),
        ("S-8209AAA", {"ctlc": 1}, "charge_inhibit"),
        ("S-8209AAA", {"ctld": 1}, "discharge_inhibit"),
    ],
)
def test_a_condition_that_is_true_at_start_applies_at_once(part, initial, status):
    assert pinned(part, initial=initial).status == [status]


def test_a_current_that_flows_at_start_still_gets_its_delay():
    assert pinned("S-82A1AAB", initial={"vini": 0.05}).wait(1) == 0.016


@pytest.mark.parametrize("volts", [4.3, 2.6])
def test_a_cell_inside_a_hysteresis_band_starts_as_normal(volts):
    assert after(pinned("S-82A1AAB", initial={"cell1": volts, "vm": 0.1}), 5) == []


@pytest.mark.parametrize(
    ("part", "volts", "bit"), [("S-82A1AAB", 4.3, 1), ("S-82A1AAB", 2.6, 2), ("S-8209AAA", 2.6, 2)]
)
def test_a_trip_from_before_a_reset_is_active_again(part, volts, bit):
    logic = Logic(Settings(part, 1))
    engine_core.restore(logic.table, bit | engine.POWER_SAVE, 0, 0)  # neither family has power save
    logic.set({"cell1": round(volts * 1e6), "vm": 100_000})
    logic.advance(10**7)
    assert logic.result()[0] == bit
    logic.set({"cell1": 3_500_000})
    logic.advance(10**7)
    assert logic.result()[0] == 0


def test_a_reset_keeps_which_cell_of_a_chain_had_tripped():
    logic = Logic(Settings("S-8209AAA"))
    engine_core.restore(logic.table, 1, 0b010, 0)
    logic.set({"cell1": 4_020_000, "cell2": 3_500_000, "cell3": 4_020_000})
    assert logic.result()[0] == 1
    logic.advance(10**6)
    assert (logic.now, logic.result()[0]) == (10_000, 0)


def test_leaving_power_down_wins_over_entering_it():
    p = pinned("S-82A1AAI", initial={"cell1": 1.4, "vm": 0.7})
    assert p.status == ["overdischarge"]
    assert after(p, vm=0.701) == ["overdischarge", "power_down"]


def test_other_protections_keep_running_in_power_down():
    p = pinned("S-8245BAB", initial={"cell1": 2.4, "vm": 16.4})
    assert after(p, 1.1, cell2=4.3, vm=17.2) == ["overcharge", "overdischarge", "power_down"]


@pytest.mark.parametrize(("part", "v0inh"), [("S-82A1AAC", 1.2), ("S-8253DAB", 0.7), ("S-8245BAB", 1.3)])
def test_an_inhibit_part_keeps_co_off_while_a_cell_is_at_or_below_v0inh(part, v0inh):
    p = pinned(part, initial={"cell1": v0inh + 0.001, "vm": -1})
    assert p.co
    assert "zero_volt_inhibit" in after(p, cell1=v0inh)
    assert not p.co
    assert after(p, cell1=v0inh + 0.001) == ["overdischarge"]


PERMIT = [("S-82A1AAB", 1, 0.7, 1.5), ("S-8253CAA", 2, 0.8, 2.0), ("S-8245BAA", 5, 0.8, 5.0)]


@pytest.mark.parametrize(("part", "cells", "v0cha", "lowest"), PERMIT)
def test_a_permit_part_turns_do_off_at_once_below_its_lowest_vdd(part, cells, v0cha, lowest):
    p = pinned(part)
    p.set(cells=lowest / cells)
    assert p.do
    p.set(cell1=lowest / cells - 0.001)
    assert not p.do


@pytest.mark.parametrize(("part", "cells", "v0cha", "lowest"), PERMIT)
def test_a_permit_part_charges_from_v0cha_and_goes_on_while_the_charger_is_above_vdd(part, cells, v0cha, lowest):
    p = pinned(part, initial={"cells": 0})
    for charger, co in [(v0cha - 0.001, False), (v0cha, True), (0.001, True), (0, False), (0.001, False)]:
        p.set(vmp=charger)
        assert gates(p) == (co, False), charger


def test_overdischarge_wins_when_both_pull_resistors_are_asked_for():
    for part, low in (("S-82A1AAB", 2.4), ("S-8253DAA", 2.3), ("S-8245BAB", 2.4)):
        p = pinned(part)
        after(p, 0.01, vini=0.9, vm=p.settings.cells * 3.5)
        assert p.vm_pull == "vss"
        assert "short_circuit" in after(p, 1, cell1=low)
        assert p.vm_pull == "vdd"


@pytest.mark.parametrize(
    ("part", "status", "words"),
    [
        ("S-82A1AAC", "overcharge", "at 4.225 V, or at 4.425 V with a load"),
        ("S-82A1AAI", "overdischarge", "at 2.60 V with a charger"),
        ("S-82A1AAC", "charge_overcurrent", "when a load replaces the charger"),
        ("S-8253DAA", "overdischarge", "at 2.40 V with a charger"),
        ("S-8245BAB", "overcharge", "at 4.15 V, or at 4.25 V without a charger"),
        ("S-8245BAB", "charge_overcurrent", "when the charger is removed"),
        ("S-8244AAA", "overcharge", "at 4.07 V"),
        ("S-8209AAA", "overdischarge", "at 2.70 V, once the load is gone"),
        ("DW01A", "overdischarge", "at 3.00 V"),
        ("BQ29700", "overdischarge", "above 2.90 V with a charger, or above 2.80 V with VM below -0.7 V"),
        ("S-8261AAJ", "overdischarge", "at 2.90 V with a charger, or at 2.50 V with VM below -0.70 V"),
        ("HY2120-CB", "overcharge", "at 4.08 V without a charger, or below 4.28 V with a load"),
    ],
)
def test_each_family_says_what_releases_a_status(part, status, words):
    assert describe(Settings(part), [status], None, {}).release(status) == words


@pytest.mark.parametrize(("part", "vdl", "vdu"), [("BQ29700", 2.8, 2.9), ("S-8261AAN", 2.3, 2.4)])
def test_after_a_charge_from_0_v_even_a_strong_charger_waits_for_the_release_level(part, vdl, vdu):
    p = pinned(part, initial={"cell1": 0.5, "vm": -2}, zero_volt_charge=True)
    assert after(p, 0.1, cell1=vdu - 0.01) == ["overdischarge"]
    assert after(p, cell1=vdu + 0.01) == []
    assert after(p, 1, cell1=vdl - 0.1, vm=0) == ["overdischarge"]
    assert after(p, cell1=vdl + 0.01, vm=-2) == []


@pytest.mark.parametrize("part", ["BQ29700", "S-8261AAN"])
def test_a_charge_overcurrent_holds_even_when_the_cell_falls_to_0_v(part):
    p = pinned(part, zero_volt_charge=True)
    assert after(p, 2, vm=-2) == ["charge_overcurrent"]
    assert "charge_overcurrent" in after(p, 2, cell1=0.5) and not p.co
