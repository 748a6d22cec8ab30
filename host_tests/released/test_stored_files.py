"""What users stored on the host with an earlier release opens with every value intact."""

import csv
import json
from itertools import groupby

import pytest
import tomli

from cellwarden.settings import units
from cellwarden_tools.parts import own_family
from cellwarden_tools.recordings import mapping
from cellwarden_tools.recordings.recording import Recording
from cellwarden_tools.simulation import curve, scenario
from cellwarden_tools.simulation.circuit_loop import CircuitSimulation
from released import FIRST_TWO, entries, files, read


def only_keys_of(stored, found):
    """`found` without the keys that later releases have added."""
    if isinstance(stored, dict) and isinstance(found, dict):
        return {key: only_keys_of(value, found[key]) for key, value in stored.items() if key in found}
    return found


@pytest.mark.parametrize(("release", "name", "part"), entries("contents.json", "boards"))
def test_a_board_file_is_shown_and_built_whole(cli, tmp_path, release, name, part):
    stored = read(release / name)
    stored.pop("format", None)  # a later release may convert it
    if base := stored.pop("base", None):
        stored = json.loads(cli("boards", base, "--json")[1]) | stored
    status, out, err = cli("boards", release / name, "--json")
    assert status == 0, err
    assert only_keys_of(stored, json.loads(out)) == stored
    status, _, err = cli("build", "--board", release / name, "--part", part, "--out", tmp_path)
    assert status == 0, err
    assert only_keys_of(stored, read(tmp_path / "board.json")) == stored


@pytest.mark.parametrize(("release", "name", "expected"), entries("contents.json", "scenarios"))
def test_a_scenario_is_judged_by_its_expectations(cli, release, name, expected):
    family = ["--family", release / expected["family"]] if "family" in expected else []
    status, out, err = cli("simulate", release / name, *family, "--json")
    assert status == (1 if expected["failures"] else 0), out + err
    assert len(json.loads(out)["failures"]) == expected["failures"]


@pytest.mark.parametrize("path", files("scenarios/*.toml"))
def test_each_value_of_a_scenario_reaches_the_simulation(monkeypatch, path):
    class Watched(scenario.Simulation):
        def __init__(self, protector, pack, **keywords):
            self.given_pack, self.given_step, self.given_changes = pack, keywords.get("step"), []
            super().__init__(protector, pack, **keywords)

        def set(self, **changes):
            self.given_changes.append((self.protector.time, changes))
            super().set(**changes)

    monkeypatch.setattr(scenario, "Simulation", Watched)
    family = read(path.parents[1] / "contents.json")["scenarios"][f"scenarios/{path.name}"].get("family")
    family = family and path.parents[1] / family
    stored, opened = tomli.loads(path.read_text("utf-8")), scenario.Scenario(str(path), family)
    simulation, _ = opened.run()

    settings = simulation.protector.settings
    overrides = dict(stored.get("set", {}))
    for key, given in overrides.items():
        if str(given).endswith("A"):  # a level in amperes is kept in volts
            volts = float(given[:-1]) * units.parse(stored["pack"]["shunt"], "Ohm")
            assert settings.values[key] == pytest.approx(volts), key
            overrides[key] = settings.overrides[key]
    assert (settings.part, settings.overrides) == (stored["part"], overrides)
    assert settings.cells == stored.get("cells", own_family.settings(stored["part"], None, None, family).cells)
    if second := stored.get("secondary"):
        used = simulation.secondary.settings
        assert (used.part, used.overrides) == (second["part"], second.get("set", {}))
    assert opened.summary == stored.get("summary", "")
    assert simulation.given_step == units.parse(stored.get("time_step", 1), "s")
    assert simulation.protector.time == units.parse(stored.get("duration", stored["step"][-1]["at"]), "s")

    points = stored["pack"].pop("curve")
    assert {key: getattr(simulation.given_pack, key) for key in stored["pack"]} == stored["pack"]
    if points not in ("nmc", "lfp"):
        points = read(path.parent / points)["points"] if isinstance(points, str) else points
        used = curve.load(simulation.given_pack.curve)
        assert [used.at(charge)[0] for charge, _ in points] == pytest.approx([volts for _, volts in points])

    steps = [
        (units.parse(step["at"], "s"), {key: step[key] for key in step.keys() - {"at", "expect"}})
        for step in stored["step"]
    ]
    assert simulation.given_changes == [(pytest.approx(at), changes) for at, changes in steps if changes]


@pytest.mark.ngspice
@pytest.mark.parametrize(("release", "name", "board"), entries("contents.json", "circuits", leave_out=["4fc8f6f"]))
def test_each_step_of_a_scenario_reaches_the_circuit(cli, monkeypatch, release, name, board):
    given, apply = [], CircuitSimulation.set
    monkeypatch.setattr(CircuitSimulation, "set", lambda self, **new: given.append(new) or apply(self, **new))
    status, out, err = cli("simulate", release / name, "--circuit", board)
    assert status == 0, out + err
    steps = tomli.loads((release / name).read_text("utf-8"))["step"]
    assert given == [changes for step in steps if (changes := {k: step[k] for k in step.keys() - {"at", "expect"}})]


@pytest.mark.parametrize(("release", "name", "expected"), entries("contents.json", "families", leave_out=["4fc8f6f"]))
def test_a_family_file_keeps_its_settings_and_its_rules(cli, release, name, expected):
    status, out, err = cli("parts", expected["part"], "--family", release / name, "--json")
    assert status == 0, err
    assert only_keys_of(expected["settings"], json.loads(out)["settings"]) == expected["settings"]
    arguments = expected.get("arguments", "").split()
    status, out, err = cli("replay", release / expected["trace"], "--family", release / name, *arguments, "--json")
    assert status == 0, err
    found = [
        [pytest.approx(entry["t"]), entry["status"], entry["co"], entry["do"], entry.get("spare", [])]
        for entry in json.loads(out)["timeline"]
    ]
    assert found == expected["timeline"]


@pytest.mark.parametrize("path", files("traces/*.csv"))
def test_each_number_of_a_trace_is_read(path):
    rows = list(csv.DictReader(path.read_text("utf-8").splitlines()))
    with Recording(path) as recording:
        chunks = list(recording.chunks())
    for column in rows[0].keys() - {"ctl"}:  # its words show in the statuses, below
        role = column[:-2] if column[-2] == "_" else column
        found = [value for chunk in chunks for value in chunk[role]]
        assert found == pytest.approx([float(row[column]) for row in rows]), column


@pytest.mark.parametrize(("release", "name", "expected"), entries("contents.json", "traces"))
def test_a_trace_replays_to_the_same_statuses(cli, release, name, expected):
    status, out, err = cli("replay", release / name, *expected["arguments"].split(), "--json")
    assert status == 0, err
    timeline = json.loads(out)["timeline"]
    assert [names for names, _ in groupby(entry["status"] for entry in timeline)] == expected["statuses"]


MAPPINGS = entries("contents.json", "mappings", leave_out=FIRST_TWO)


@pytest.mark.parametrize(("release", "name", "expected"), MAPPINGS)
def test_a_mapping_reads_each_number_of_its_recording_and_no_other(release, name, expected):
    with Recording(release / expected["recording"], mapping.load(release / name)) as recording:
        chunks = list(recording.chunks())
    found = {role: [value for chunk in chunks for value in chunk[role]] for role in chunks[0]}
    assert found == {role: pytest.approx(values) for role, values in expected["values"].items()}


@pytest.mark.parametrize(("release", "name", "expected"), MAPPINGS)
def test_replay_goes_by_a_mapping(cli, release, name, expected):
    options = ["--mapping", release / name, "--part", expected["part"], "--shunt", "5mOhm", "--json"]
    status, out, err = cli("replay", release / expected["recording"], *options)
    assert status == 0, err
    values = expected["values"]
    volts = [value for role in values if role.startswith("cell") for value in values[role]]
    figures = dict(rows=len(values["time"]), duration=values["time"][-1], cell_min=min(volts), cell_max=max(volts))
    if amperes := values.get("current"):
        figures |= dict(discharge_max=-min(amperes), charge_max=max(amperes))
    assert only_keys_of(figures, json.loads(out)["input"]) == pytest.approx(figures)
