"""The virtual test bench."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from cellwarden import families
from cellwarden.settings import Settings, parts
from cellwarden_tools import Protector, datasheets
from cellwarden_tools.datasheets.limits import limits
from cellwarden_tools.verification.report import verify
from support import ROOT


def results(cli, *arguments):
    status, out, err = cli("verify", *arguments, "--json")
    found = json.loads(out)["results"]
    assert (status, [result for result in found if not result["pass"]]) == (0, []), err
    return found


@pytest.mark.parametrize("on", ["cpython", pytest.param("micropython", marks=pytest.mark.micropython)])
@pytest.mark.slow
def test_all_211_parts_are_within_1_mv_and_one_tick_of_typical(cli, on):
    found = results(cli, "--all", "--on", on)
    assert len({result["part"] for result in found}) == 211
    for result in found:
        allowed = 0.512 if result["item"].split()[0] == "tth" else 250e-6 if result["item"][0] == "t" else 0.001
        assert result["measured"] == pytest.approx(result["typ"], abs=allowed), result


def test_one_part_of_each_family_passes(cli):
    parts = [list(datasheets.load(name)["parts"])[-1] for name in families.names()]
    assert {result["part"] for result in results(cli, *parts)} == set(parts) and len(parts) >= 9


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["common", *families.names()])
def test_each_change_to_a_family_fails_verify_or_is_listed(name):
    done = subprocess.run(
        [sys.executable, ROOT / "host_tests/mutate_families.py", name], capture_output=True, text=True
    )
    assert done.returncode == 0 and "verify fails on" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("part", "item", "expected"),
    [
        ("S-82A1AAB", "vcu", (4.45, 4.47, 4.49)),
        ("S-82A1AAB", "vciov", (-0.034, -0.031, -0.028)),
        ("S-82A1AAB", "tshort", (196e-6, 280e-6, 364e-6)),
        ("S-82A1AAI", "vdu", (2.55, 2.6, 2.65)),
        ("S-8253DAI", "tdiov2", (0.00089, 0.0011, 0.0014)),
        ("S-8253CAA", "vshort", (0.9, 1.2, 1.5)),
        ("S-8245BAB", "rthdl", (0.185, 0.19, 0.195)),
        ("S-8244AAA", "tcu", (1.0, 1.5, 2.0)),
        ("S-8244AAA", "vcl", (4.425 - 0.48, 4.07, 4.475 - 0.28)),
        ("S-8244AAB", "vcl", (4.175, 4.2, 4.225)),
        ("S-8209AAC", "vbl", (3.5, 3.55, 3.575)),
        ("S-8209AAA", "tdet", (0.05, 0.1, 0.151)),
    ],
)
def test_the_limits_are_the_datasheets(part, item, expected):
    assert limits(Settings(part))[item] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("part", "wrong"),
    [
        ("S-82A1AAI", {"vcu": 4.45}),
        ("S-82A1AAI", {"vdiov2": 0.052}),
        ("S-82A1AAI", {"tshort": 380e-6}),
        ("S-82A1AAI", {"tdl": 0.02}),
        ("S-82A1AAI", {"vciov": -0.09}),
        ("S-8253DAA", {"vdu": 2.85}),
        ("S-8245BAB", {"rthcl": 0.28}),
        ("S-8245BAB", {"rriov": 0.25}),
        ("S-8209AAA", {"vbu": 4.08}),
        ("S-8209AAA", {"trel": 0.02}),
    ],
    ids=str,
)
def test_a_wrong_threshold_or_delay_fails(part, wrong):
    failed = {result.item for result in verify(Settings(part), Protector(part, **wrong), True) if not result.passed}
    assert set(wrong) <= failed


@pytest.mark.parametrize(
    ("part", "old", "new", "item"),
    [
        ("S-82A1AAC", "AC  4.425", "AC  4.825", "vcu"),
        ("S-82A1AAC", "AC  4.425", "AC  4.426", "vcu"),
        ("S-82A1AAC", "1 0.032 0.016 -     280e-6", "1 0.032 0.016 -     280e-5", "tshort"),
        ("S-82A1AAB", "-0.031  1 permit ", "-0.031  1 inhibit", "v0cha"),
        ("S-82A1AAB", "DO_OFF | PULL_VDD", "DO_OFF", "tdl"),
        ("S-8253DAA", "release, CO_OFF | DO_OFF)", "release, DO_OFF)", "vdiov1"),
        ("S-8253DAA", " & ~testing,", ",", "ctl_middle"),
        ("S-8245BAB", "tth, outputs=CO_OFF | DO_OFF", "tth, outputs=CO_OFF", "rthdh"),
        ("S-8245BAB", "CO_OFF | DO_OFF | PSO", "CO_OFF | DO_OFF", "tpsi"),
        ("S-8244AAA", '"cmos_high": ("low", "high")', '"cmos_high": ("high", "low")', "output"),
        ("S-8209AAA", 'cell >= s["vbu"]', 'cell > s["vbu"]', "vbu"),
    ],
)
def test_a_break_in_a_family_file_fails(cli, monkeypatch, part, old, new, item):
    """`make mutate-verify` tries every such break."""
    family = Settings(part).family
    source = Path(family.__file__).read_text("utf-8")
    assert source.count(old) == 1
    broken = {}
    exec(source.replace(old, new), broken)
    for name in broken.keys() & vars(family).keys() - {"__builtins__", "__doc__"}:
        monkeypatch.setattr(family, name, broken[name])
    status, out, _ = cli("verify", part, "--json")
    assert status == 1 and item in [result["item"] for result in json.loads(out)["results"] if not result["pass"]]


def test_the_firmware_and_the_datasheet_files_list_the_same_parts():
    assert datasheets.names() == families.names() and datasheets.parts() == parts.names()
    for name in datasheets.names():
        sheet = datasheets.load(name)
        for part in sheet["parts"].keys() - {"columns"}:
            figures = sheet["figures"] | dict(zip(sheet["parts"]["columns"].split(), sheet["parts"][part], strict=True))
            assert Settings(part).cells == figures["cells"], part


@pytest.mark.parametrize(
    ("part", "overrides"),
    [
        ("S-82A1AAI", {"vcu": "3.65", "vcl": "3.45", "vdiov2": "none", "tshort": "400us"}),
        ("S-82A1AAI", {"tdiov1": "4ms"}),
        ("S-82A1AAC", {"vdiov1": "45mV", "vshort": "50mV"}),
        ("S-8245BAB", {"c_cit2": "1uF", "vcu": "4.3"}),
        ("S-8253DAA", {"vdiov1": "400mV", "tcu": "2s"}),
        ("S-8245BAB", {"c_cct": "220nF", "tdl": "50ms", "rthch": "50C"}),
        ("S-8244AAA", {"vcu": "4.3", "c_ict": "10nF"}),
        ("S-8209AAA", {"tdet": "1s", "vshort": "0.3", "tshort": "300us"}),
    ],
)
def test_an_override_moves_its_limits(cli, part, overrides):
    found = results(cli, part, *(word for key, value in overrides.items() for word in ("--set", f"{key}={value}")))
    typical, values = {result["item"]: result["typ"] for result in found}, Settings(part, None, overrides).values
    moved = overrides.keys() & typical.keys()
    assert moved and {key: typical[key] for key in moved} == pytest.approx({key: values[key] for key in moved}, 1e-4)


def test_a_failure_sets_the_exit_status(cli, monkeypatch):
    from cellwarden.families import s82a1a

    monkeypatch.setattr(s82a1a, "V0INH", 1.55)
    status, out, _ = cli("verify", "S-82A1AAC")
    assert status == 1 and "FAIL" in out


# The whole of each, on every cell and with more seeds, is `make verify-rp2040` and `make verify-noise`.
@pytest.mark.rp2040
@pytest.mark.parametrize(
    ("part", "groups", "noise"),
    [
        ("S-82A1AAC", "overcharge overdischarge current charge_current zero_volt", ["--noise", 1]),
        ("S-8253DAI", "current control zero_volt", []),
        ("S-8245BAB", "control charge_current", []),
        ("S-8244AAA", "overcharge", ["--set", "c_ict=10nF"]),
        ("S-8209AAA", "balance control", []),
        ("PACK-LFP", "overcharge overdischarge", ["--set", "tcu=50ms", "--set", "tdl=50ms"]),
        *(
            pytest.param(part, "overcharge overdischarge current", [], marks=pytest.mark.exhaustive)
            for part in ("BQ29700", "S-8261AAJ", "HY2120-CB")
        ),
        pytest.param("DW01A", "overcharge overdischarge", ["--set", "tshort=200us"], marks=pytest.mark.exhaustive),
    ],
)
def test_one_part_of_each_family_is_inside_its_limits_on_the_emulated_rp2040(cli, part, groups, noise):
    only = [word for group in groups.split() for word in ("--only", group)]
    assert len(results(cli, part, "--on", "rp2040", "--cell", 1, *only, *noise)) >= 3


@pytest.mark.rp2040
@pytest.mark.parametrize("part", ["BQ29700", "S-8261AAJ", "HY2120-CB"])
@pytest.mark.parametrize(("permit", "item"), [("false", "v0inh"), ("true", "v0cha")])
def test_a_level_that_has_one_limit_only_stays_inside_it_with_a_real_adc(cli, part, permit, item):
    options = ["--set", f"zero_volt_charge={permit}", "--only", "zero_volt", "--noise", 1]
    assert item in [row["item"] for row in results(cli, part, "--on", "rp2040", "--cell", 1, *options)]
