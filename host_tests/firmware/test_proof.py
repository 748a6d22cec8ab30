"""`prove`: every combination of each family's options holds, and each kind of broken family is found."""

import json
from itertools import product

import pytest

from cellwarden.settings import Settings
from cellwarden_tools import Protector
from cellwarden_tools.proof.exploration import Exploration
from support import MONITOR

ALL = ("cells", "current", "pins")
SWITCH = (True, False)
CASES = [
    (
        "S-82A1AAS" if second else "S-82A1AAB",
        1,
        dict(zero_volt_charge=zero, power_down=down, overcurrent_release=release),
        ALL,
    )
    for second, zero, down, release in product(SWITCH, SWITCH, SWITCH, ("vriov", "vdiov1", "charger"))
]
CASES += [("S-82A1AAI", 1, {"vcl": 4.425, "power_down": down}, ALL) for down in SWITCH]
CASES += [(part, None, {}, ALL) for part in ("S-8253CAH", "S-8253DAA", "S-8253DAB", "S-8244AAA", "S-8244AAB")]
# `test_own_chip.py` proves a copy of each family, in every pair of groups: PACK, and the S-8245 with both options.
CASES += [
    ("S-8245BAB", 3, dict(zero_volt_charge=zero, power_down=down), ("cells", group))
    for group in ("current", "heat", "pins")
    for zero, down in ((True, False), (False, True), (False, False))
]
CASES += [("S-8209AAA", 3, {"discharge_balance": bleeds}, ("cells",)) for bleeds in SWITCH]
CASES += [("S-8209AAA", 1, MONITOR | {"discharge_balance": False}, ALL)]
CASES += [("S-8209AAA", 2, {"vcl": 4.1, "vbl": 4.05, "vdu": 2.5}, ("cells", "pins"))]
CASES += [("S-8209AAA", 2, {"shared_delay": True}, ("cells",))]
CASES += [("BQ29700", 1, {"zero_volt_charge": zero}, ALL) for zero in SWITCH]
CASES += [("S-8261AAJ", 1, dict(zero_volt_charge=zero, power_down=down), ALL) for zero, down in product(SWITCH, SWITCH)]
CASES += [
    (part, 2, {"zero_volt_charge": zero}, ALL) for part in ("HY2120-HB", "HY2120-LB", "HY2120-NB") for zero in SWITCH
]
CASES += [(part, None, {"first_connection": "off"}, ALL) for part in ("S-82A1AAB", "S-8261ACB", "BQ29700")]
CASES += [("PACK-LFP", 2, {}, ("cells",))]
CASES += [("S-8261AAG", 1, {}, ALL), ("HY2120-CB", 2, {}, ALL)]
LONGEST = pytest.param("S-8209AAA", 1, MONITOR | {"discharge_balance": True}, ALL, marks=pytest.mark.exhaustive)
QUICK = [
    ("S-82A1AAB", 1, dict(zero_volt_charge=False, power_down=False, overcurrent_release="vriov"), ALL),
    ("S-8244AAA", None, {}, ALL),
    ("DW01A", 1, {}, ALL),
    ("PACK-LFP", 1, {}, ("heat",)),
]


@pytest.mark.parametrize(
    ("part", "cells", "options", "groups"),
    QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in CASES if case not in QUICK] + [LONGEST],
    ids=lambda value: (
        "-".join(map(str, value.values() if isinstance(value, dict) else value))
        if isinstance(value, dict | tuple)
        else None
    ),
)
def test_no_fault_outlasts_its_delay_nothing_oscillates_and_every_state_recovers(part, cells, options, groups):
    exploration = Exploration(Settings(part, cells, options), groups)
    assert exploration.run() == []
    assert len(exploration.ways) >= 2 and len(exploration.regions) >= 2


def test_the_proof_finds_a_missing_protection(monkeypatch):
    from cellwarden.families import common

    monkeypatch.setattr(common, "charge_current", lambda *arguments: None)
    (problem,) = Exploration(Settings("S-82A1AAB"), ALL).run()
    assert problem.text.startswith("vciov outlasts its delay")


HEAD = """
from cellwarden.conditions import NEVER
from cellwarden.engine import CO_OFF, DO_OFF
NAME = "MINE"
SETTINGS = {"vcu": 4.2, "tcu": 1}
def declare(r, s):
    over = r.any_cell > s["vcu"]
"""
GOOD = 'r.latch("overcharge", over, s["tcu"], outputs=CO_OFF)'


def prove(cli, tmp_path, *lines, tail=""):
    (tmp_path / "mine.py").write_text(HEAD + "".join(f"    {line}\n" for line in lines) + tail)
    status, printed, _ = cli("prove", "MINE", "--family", tmp_path / "mine.py", "--json")
    result = json.loads(printed)
    assert status == (not result["pass"]) == bool(result["problems"])
    return result["problems"]


def replayed(tmp_path, problem):
    first = problem["steps"][0]
    p = Protector(family=tmp_path / "mine.py", initial=first["inputs"])
    for step in problem["steps"]:
        p.set(**step["inputs"])
        p.advance(step["hold"])
    return p


@pytest.mark.parametrize(
    "rule",
    [
        "pass",
        'r.latch("overcharge", r.any_cell > 4.3, s["tcu"], outputs=CO_OFF)',
        'r.latch("overcharge", over, 1.1, outputs=CO_OFF)',
        'r.latch("overcharge", over, s["tcu"], outputs=DO_OFF)',
        'r.latch("overcharge", over & (r.vm < 2), s["tcu"], outputs=CO_OFF)',
    ],
    ids=["no rule", "too high", "too slow", "wrong FET", "masked"],
)
def test_a_fault_comes_from_the_settings_and_its_steps_show_it(cli, tmp_path, rule):
    (problem,) = prove(cli, tmp_path, rule)
    p = replayed(tmp_path, problem)
    assert problem["kind"] == "uncut" and len(problem["steps"]) <= 2
    assert p.co and p.inputs["cell1"] > 4.2 and p.time >= 1


def test_a_delay_that_another_input_restarts_is_found(cli, tmp_path):
    rules = [
        f'r.latch("{name}", over & (r.vm {sign} 0), 1, outputs=CO_OFF)' for name, sign in (("a", "<"), ("b", ">="))
    ]
    assert [problem["kind"] for problem in prove(cli, tmp_path, *rules)] == ["restarted"]


def test_two_timers_in_a_row_count_together(cli, tmp_path):
    rule = 'r.latch("overcharge", r.latch("half", over, 0.5), %g, outputs=CO_OFF)'
    assert prove(cli, tmp_path, rule % 0.5) == []
    assert prove(cli, tmp_path, rule % 0.6)[0]["kind"] == "uncut"


def test_a_rule_with_no_way_back_fails_unless_it_latches_on_purpose(cli, tmp_path):
    rule = 'r.latch("blown", r.vini > 0.1, 0.5, release=NEVER, outputs=DO_OFF)'
    (problem,) = prove(cli, tmp_path, GOOD, rule)
    assert problem["kind"] == "no_way_back" and not replayed(tmp_path, problem).do
    assert prove(cli, tmp_path, GOOD, rule, tail='LATCHING = ["blown"]') == []
    stuck = 'r.latch("overcharge", over, s["tcu"], release=NEVER, outputs=CO_OFF)'
    assert "overcharge" in prove(cli, tmp_path, stuck, rule, tail='LATCHING = ["blown"]')[0]["text"]


@pytest.mark.parametrize("seconds", [0, 0.1])
def test_an_oscillation_is_found_with_or_without_a_delay(cli, tmp_path, seconds):
    rule = f'r.latch("hiccup", (r.vini > 0.1) & r.do_on, {seconds}, release_delay={seconds}, outputs=DO_OFF)'
    (problem,) = prove(cli, tmp_path, GOOD, rule)
    assert problem["kind"] == "oscillation" and "hiccup" in problem["text"]
    assert problem["steps"][-1]["inputs"]["vini"] > 0.1


@pytest.mark.parametrize(
    ("rule", "kind"),
    [
        ('r.latch("retry", r.vini > 0.1, 0.01, release_delay=0.01, outputs=DO_OFF)', "oscillation"),
        (
            'r.latch("retry", r.vini > 0.1, 0.01, release_delay=0.01, outputs=DO_OFF); r.latch("old", r.vdd > 1, 60)',
            "oscillation",
        ),
        ('r.latch("both", r.vm > 1, 0.01, release=r.vini < -0.01, outputs=CO_OFF | DO_OFF)', "no_way_back"),
        ('r.latch("low", r.any_cell < 2, 0.01, release=r.all_cells > 9, outputs=DO_OFF)', "no_way_back"),
        ('r.latch("always", r.any_cell > 3, 0.01, outputs=DO_OFF)', "no_way_back"),
    ],
    ids=[
        "endless retries",
        "beside a slow timer",
        "a charge through a FET that is off",
        "no cell gets there",
        "a healthy cell",
    ],
)
def test_what_only_a_real_pack_shows_is_found(cli, tmp_path, rule, kind):
    assert [problem["kind"] for problem in prove(cli, tmp_path, GOOD, rule)] == [kind]


def test_a_mask_counts_only_once_it_is_declared(cli, tmp_path):
    rule = 'r.latch("overcharge", over & (r.vm < 2), s["tcu"], outputs=CO_OFF)'
    assert prove(cli, tmp_path, rule, tail='MASKS = {"overcharge": "vm >= 2"}') == []


def test_the_report_gives_the_steps_and_what_was_covered(cli, tmp_path):
    prove(cli, tmp_path, "pass")
    status, printed, _ = cli("prove", "--family", tmp_path / "mine.py")
    assert status == 1 and "1. start with cell1=4.201, and hold for 1 s" in printed
    status, printed, _ = cli("prove", "S-8209AAA", "--cells", 2)
    assert status == 0 and "the cells vary on a chain of 2, and the other inputs on one of 1" in printed
