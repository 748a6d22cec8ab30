"""The simulated pack, its scenarios, and the API for users' tests."""

import json
from functools import cache
from types import SimpleNamespace

import pytest

from cellwarden.settings import Settings
from cellwarden_tools import Protector, Simulation
from cellwarden_tools.cli import output
from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings.recording import Recording
from cellwarden_tools.simulation import curve
from cellwarden_tools.simulation.fit import fit
from cellwarden_tools.simulation.pack import Pack
from cellwarden_tools.simulation.scenario import Scenario, built_in

LINEAR = [[0, 3.0], [1, 4.0]]


@cache
def finished(name):
    return Scenario(name).run()


def states(simulation):
    return [(entry.status, entry.co, entry.do, entry.balance) for entry in simulation.protector.timeline]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * name.startswith("balance")) for name in built_in()]
)
def test_a_built_in_scenario_meets_its_expectations(name):
    simulation, failures = finished(name)
    assert failures == []
    assert bool(simulation.warnings) == (name == "rebound-cycling")


@pytest.mark.parametrize(
    "name",
    ["s82a1a-overcharge", "s8253-overdischarge", "rebound-cycling", "inrush-trips", "inrush-passes", "sense-wires"],
)
def test_half_the_time_step_gives_the_same_states(name):
    """One scenario for each thing that moves between two steps: a charge, a relaxation, a capacitor and a bypass."""
    assert states(Scenario(name).run(step_scale=0.5)[0]) == states(finished(name)[0])


def test_without_power_down_a_rebounding_cell_cycles_do():
    simulation = finished("rebound-cycling")[0]
    assert simulation.protector.timeline.statuses()[:6] == [(), ("overdischarge",)] * 3
    assert "rebounds past VDU" in simulation.warnings[0]


@pytest.mark.slow
def test_at_290_ma_one_cycle_is_not_enough_where_at_145_ma_it_is():
    for name, all_reached_vbu in (("balance-145ma", True), ("balance-290ma", False)):
        first_stop = next(entry for entry in finished(name)[0].protector.timeline if entry.status)
        assert (first_stop.balance == (1, 2, 3)) == all_reached_vbu


@pytest.mark.slow
def test_in_discharge_balancing_each_cell_bleeds_again_after_it_rebounds():
    simulation = finished("balance-discharge")[0]
    for cell in (1, 2, 3):
        bypassed = "".join("01"[cell in entry.balance] for entry in simulation.protector.timeline)
        assert bypassed.count("01") >= 3
    assert all(2.5 < volts < 2.7 for volts in simulation.cells.resting_volts())


def test_without_the_pause_the_sense_wires_would_start_the_neighbours():
    simulation = Simulation("S-8209AAA", Pack(volts=[4.04, 4.09, 4.04], wire=0.3, pause_balancing=False))
    simulation.advance(1)
    assert {cell for entry in simulation.protector.timeline for cell in entry.balance} == {1, 2, 3}


def test_charge_is_conserved():
    simulation = Simulation("S-8209AAA", Pack(LINEAR, capacity_ah=[1, 2, 3], charge=[0.5, 0.6, 0.7]))
    simulation.set(load="1A")
    simulation.advance("10min")
    assert simulation.cells.charge == pytest.approx([0.5 - 1 / 6, 0.6 - 1 / 12, 0.7 - 1 / 18])


@pytest.mark.slow
def test_charge_is_conserved_while_cells_are_bypassed():
    simulation = finished("balance-290ma")[0]
    start = [curve.load("nmc").charge_at(volts) for volts in simulation.cells_start]
    gained = [
        (now - then) * 2.9 * 3600 + bled
        for now, then, bled in zip(simulation.cells.charge, start, simulation.cells.bled, strict=True)
    ]
    assert gained == pytest.approx([-simulation.delivered] * 3)


def test_a_cell_sags_by_its_resistance_and_then_its_relaxation():
    simulation = Simulation("S-82A1AAB", Pack(LINEAR, capacity_ah=1e4, volts=3.5, r0=0.05, r1=0.1, tau=10))
    simulation.set(load="2A")
    assert simulation.protector.inputs["cell1"] == pytest.approx(3.4)
    simulation.advance(10)
    assert simulation.protector.inputs == pytest.approx(
        {"cell1": 3.4 - 0.2 * 0.63212, "vini": 0.01, "vm": 0.05}, abs=1e-4
    )


def test_a_charger_goes_from_constant_current_to_constant_voltage():
    simulation = Simulation("S-82A1AAB", Pack(LINEAR, capacity_ah=0.1, volts=3.5, r1=0))
    simulation.set(charger={"volts": 3.8, "amps": 1})
    assert simulation.current == pytest.approx(1)
    simulation.advance("10min")
    assert (simulation.current, *simulation.cells.resting_volts()) == pytest.approx((0, 3.8), abs=1e-3)


def test_current_passes_an_open_fet_through_its_body_diode():
    simulation = Simulation("S-82A1AAB", Pack(volts=4.6))
    simulation.set(load="100mA")
    assert (simulation.protector.co, simulation.protector.vm) == (False, pytest.approx(0.6025))


def test_a_capacitor_takes_its_charge():
    simulation = Simulation("S-82A1AAB", Pack(volts=4))
    simulation.set(capacitor="470uF")
    simulation.advance("20ms")
    assert simulation.delivered == pytest.approx(470e-6 * 4, rel=1e-3)


@pytest.mark.parametrize("outside", [{}, {"capacitor": "470uF"}])
def test_a_year_at_rest_takes_few_steps(monkeypatch, outside):
    simulation = Simulation("S-82A1AAB", Pack(volts=4))
    simulation.set(**outside)
    steps, flow = [], simulation.cells.flow
    monkeypatch.setattr(
        simulation.cells, "flow", lambda amperes, seconds: (steps.append(seconds), flow(amperes, seconds))
    )
    simulation.advance("8700h")
    assert sum(steps) == pytest.approx(8700 * 3600)
    assert len(steps) < 2000


@pytest.mark.slow
def test_a_slow_drain_trips_where_the_charge_runs_out():
    pack = Pack(capacity_ah=0.01, curve=LINEAR, volts=3.5)
    simulation = Simulation(Settings("S-82A1AAB", 1, {"vdl": 3.0, "vdu": 3.0}), pack)
    simulation.set(load="100uA")
    simulation.advance("100h")
    assert simulation.protector.timeline[1].t == pytest.approx(50 * 3600, rel=1e-3)


def test_a_long_run_says_how_long_it_will_take(monkeypatch, capsys):
    clock = iter([0, 1, 4])
    monkeypatch.setattr(output, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    with output.progress("simulating", estimate=True) as progress:
        progress(0.00025)
        progress(0.001)
    assert capsys.readouterr().err == "simulating: about 66.6 minutes to go; Ctrl-C stops it\n"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_a_scenario_in_another_encoding_keeps_its_words(cli, tmp_path, encoding):
    text = 'summary = "Prüfung bei 25 °C"\npart = "S-82A1AAC"\nduration = "500µs"\n'
    (tmp_path / "old.toml").write_bytes(text.encode(encoding))
    assert Scenario(str(tmp_path / "old.toml")).summary == "Prüfung bei 25 °C"
    status, _, err = cli("simulate", tmp_path / "old.toml")
    assert (status, err) == (0, "")


def test_a_short_keeps_its_microseconds_after_hours():
    protector = Protector("S-82A1AAC")
    simulation = Simulation(protector, Pack(volts=4))
    simulation.advance("2h")
    simulation.set(load="short")
    simulation.advance(1)
    assert protector.timeline[-1].t == 7200.00028


@pytest.mark.rp2040
@pytest.mark.parametrize("name", ["demo", "ten-cell-monitor", "s8253-overcurrent", "s8245d-terminals"])
def test_a_short_scenario_gives_the_same_states_on_the_emulated_rp2040(name):
    simulation, failures = Scenario(name).run(on="rp2040")
    assert (failures, states(simulation)) == ([], states(finished(name)[0]))


def test_a_failed_expectation_sets_the_exit_status(cli, tmp_path):
    (tmp_path / "curve.json").write_text(json.dumps({"points": LINEAR}))
    (tmp_path / "mine.toml").write_text(
        'part = "S-82A1AAC"\n[pack]\ncurve = "curve.json"\n'
        '[[step]]\nat = 0\nload = "10A"\n[[step]]\nat = 1\nexpect = { do = true }\n'
    )
    status, out, _ = cli("simulate", tmp_path / "mine.toml", "--json")
    found = json.loads(out)
    assert (status, found["cells_start"], found["failures"]) == (
        1,
        [3.5],
        ["step 2, at 1 s: expected do True, found False"],
    )
    assert (
        cli(
            "simulate",
            tmp_path / "mine.toml",
            "--set",
            "vdiov1=0.1",
            "--plot",
            tmp_path / "a.svg",
            "--vcd",
            tmp_path / "a.vcd",
        )[0]
        == 0
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration = = 1", "line 2"),
        ("duratoin = 1", "duratoin: no such key"),
        ("", "duration"),
        ("duration = '1e30s'", "duration: '1e30s' is too large"),
        pytest.param("duration = " + "[" * 5000, "nested too deeply", id="nested"),
        ("format = 2", "format"),
        ("duration = 1\n[set]\nvcu = 42", "vcu"),
        ("duration = 1\n[pack]\nvolts = [3, 4]", r"\[pack\] volts"),
        ("duration = 1\n[pack]\ncurve = 'lead'", "curve"),
        ("duration = 1\n[pack]\ncurve = [[0, 4], [1, 3]]", "curve: .*rising"),
        ("[[step]]\nload = '1A'", "step 1: at"),
        ("[[step]]\nat = 2\n[[step]]\nat = 1", "step 2: at"),
        ("[[step]]\nat = 1\nload = 2", "step 1: load"),
        ("[[step]]\nat = 1\nlaod = '1A'", "step 1: laod"),
        ("[[step]]\nat = 1\ncharger = 4.2", "step 1: charger"),
        ("[[step]]\nat = 1\npsi = 0", "step 1: psi"),
        ("[[step]]\nat = 1\nexpect = { status = ['flat'] }", "step 1: expect: 'flat'"),
    ],
)
def test_a_mistake_in_a_scenario_is_reported_with_its_key_or_line(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text('part = "S-82A1AAC"\n' + text)
    with pytest.raises(UserError, match=message):
        Scenario(str(tmp_path / "bad.toml")).run()


@pytest.mark.parametrize(("name", "log"), [("nmc", "digatron_m50_0degC.csv"), ("lfp", "arbin_lfp_fastcharge.csv")])
def test_the_shipped_curves_are_what_the_fit_gives(reference, name, log):
    shipped = json.loads((curve.FOLDER / f"{name}.json").read_text("utf-8"))
    with Recording(reference / "logs" / log) as recording:
        fitted = fit(recording, shipped["fitted_until_s"])
    assert [volts for _, volts in fitted.pop("points")] == pytest.approx(
        [volts for _, volts in shipped["points"]], abs=2e-4
    )
    assert fitted == pytest.approx({key: shipped[key] for key in fitted}, abs=2e-4)


def test_the_fit_finds_a_known_cell(tmp_path):
    rows, charge = ["Time (s),Voltage (V),Current (A)"], 1.0
    for second in range(0, 14400, 10):
        amps = -1 if second // 3600 % 2 == 0 else 1
        charge += amps * 10 / 3600
        rows.append(f"{second},{3 + charge + 0.05 * amps:.5f},{amps}")
    (tmp_path / "cell.csv").write_text("\n".join(rows))
    with Recording(tmp_path / "cell.csv") as recording:
        found = fit(recording, 7200)
    assert found["r0"] + found["r1"] == pytest.approx(0.05, abs=0.003)
    assert dict(found["points"])[0.5] == pytest.approx(3.5, abs=0.005) and found["rms_unseen_v"] < 0.005


@pytest.mark.parametrize(
    "inputs", [{"cell2": 3}, {"cell1": "3A"}, {"cell1": 42}, {"current": 1}, {"temp_c": 25}, {"cells": [3, 3]}]
)
def test_the_api_refuses_a_bad_input_by_name_and_changes_nothing(protector, inputs):
    p = protector("S-82A1AAB")
    with pytest.raises(ValueError, match=next(iter(inputs))):
        p.set(vini=0.5, **inputs)
    assert p.wait(1) is None


def test_wait_gives_the_time_to_the_next_change_or_none():
    simulation = Simulation("S-82A1AAC")
    assert simulation.wait("2s") is None and simulation.protector.time == 2
    simulation.set(load="short")
    assert simulation.wait("1s") == 0.00028 and not simulation.protector.do


@pytest.mark.parametrize("volts", [3.1, 3.6, 4.1])
def test_a_constant_power_takes_more_current_from_a_lower_cell(volts):
    simulation = Simulation("S-82A1AAC", Pack(volts=volts))
    simulation.set(load="5W")
    simulation.advance("10ms")
    inputs = simulation.protector.inputs
    assert -simulation.current * (inputs["cell1"] - inputs["vm"]) == pytest.approx(5, rel=0.002)
