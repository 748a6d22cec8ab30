"""A part's rules on a board keep the user's delays, and a board says all that it lacks."""

import pytest

from cellwarden.board import Board
from cellwarden.board.board_rules import rules_for
from cellwarden.logic import Logic
from cellwarden.planning.plan import Plan
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.device import boards
from cellwarden_tools.parts import own_family
from support import EXAMPLES, MONITOR

SLOW_RELEASE = """
from cellwarden.engine import CO_OFF, DO_OFF
NAME = "MINE"
def declare(r, s):
    r.latch("overdischarge", r.any_cell < 2.8, 0.01, r.all_cells > 3.0, 0.15, DO_OFF)
    r.latch("overcharge", r.any_cell > 4.2, 0.01, r.all_cells < 4.0, 0.03, CO_OFF)
"""


def own(source, **overrides):
    family = OwnFamily(source, "mine.py")
    return Settings(family.NAME, None, overrides, family)


def without(name, *entries):
    description = boards.load(name).description
    for key in ("inputs", "outputs", "channels"):
        description[key] = {each: value for each, value in description.get(key, {}).items() if each not in entries}
    return Board({key: value for key, value in description.items() if key not in entries})


@pytest.mark.parametrize("board", ["pico_1s", "pico_5s", "esp32_5s"])
@pytest.mark.parametrize(("volts", "gate", "delay_us"), [(2.5, "do", 150_000), (4.25, "co", 30_000)])
def test_a_release_delay_is_kept_on_every_board(start, board, volts, gate, delay_us):
    board = start(board, "MINE", family=SLOW_RELEASE)
    board.run(20_000, cell1=volts)
    ((time, moved, on),) = board.run(200_000, cell1=3.5)
    assert (moved, on) == (gate, True) and delay_us <= time <= delay_us + 3000  # two scans to see the cell


def test_a_board_that_can_let_go_of_its_supply_starts_in_overdischarge_below_vdu(start):
    assert start("pico_1s", "S-82A1AAC", inputs={"cell1": 2.9, "vm": 2.9}).statuses == ["overdischarge"]
    assert start("pico_breadboard", "S-82A1AAC", inputs={"cell1": 2.9, "vm": 2.9}).statuses == []


def test_the_rail_that_a_one_way_monitor_does_not_watch_is_a_sensor_fault(start):
    board = start("pico_5s", "S-8209AAA", None, {"vdiov1": 0.1, "tdiov1": 0.016})
    board.run(10_000, vini=-1)
    assert "VINI is at a rail" in board.status().reasons[0]


def test_a_low_rail_on_a_board_with_a_pin_for_it_is_a_sensor_fault(start):
    board = start("esp32_1s", "S-82A1AAC")
    board.run(5000, rail_good=0)
    assert "12 V rail is low" in board.status().reasons[0]


CROWDED = 'NAME = "MINE"\nBASE = "S-82A1AAC"\ndef declare(r, s):\n for n in range(12): r.latch("h%d" % n, r.vm > 1)'
FAR_LEVEL = 'NAME = "MINE"\nBASE = "S-82A1AAC"\ndef declare(r, s): r.latch("far", r.vini > 3)'


@pytest.mark.parametrize(
    ("board", "settings", "lack"),
    [
        (boards.load("pico_1s"), Settings("S-8245BAB"), "1 of the 5 cell channels; it has no ctlc input"),
        (boards.load("pico_5s"), Settings("S-8253DAA", None, {"tsleep": 5}), "no power_hold output"),
        (without("pico_5s", "fuse"), Settings("S-8244AAA"), "no fuse output"),
        (without("pico_5s", "balance"), Settings("S-8209AAA", 3, MONITOR), "0 of the 3 balance outputs"),
        (boards.load("pico_1s"), own((EXAMPLES / "low_cell_warning.py").read_text()), "no spare output warning"),
        (boards.load("pico_1s"), Settings("S-82A1AAI", None, {"vshort": 0.9}), r"vshort \(0.9\) is outside"),
        (boards.load("pico_1s"), own(FAR_LEVEL), r"a level of its rules \(3\) is outside"),
        (boards.load("pico_1s"), own(FAR_LEVEL.replace("vini", "mean")), r"a level of its rules \(3\) is outside"),
        (boards.load("pico_5s"), Settings("S-8245BAB", None, {"tcu": 0.001}), "tcu is shorter than"),
        (boards.load("pico_1s"), own(CROWDED), "with the board's own guards, the family is too large"),
        (boards.load("pico_1s"), own('NAME = "A"\ndef declare(r, s): r.latch("a", r.vm > 1)'), "protect nothing"),
    ],
)
def test_a_board_names_what_it_lacks(board, settings, lack):
    with pytest.raises(ValueError, match=lack):
        rules_for(board, settings)


def test_a_rule_that_compares_only_the_mean_needs_vini_calibrated():
    source = """
from cellwarden.engine import DO_OFF
NAME = "MINE"
def declare(r, s):
    r.latch("heavy", r.mean > 0.02, 1.0, outputs=DO_OFF)
"""
    assert rules_for(boards.load("pico_1s"), own(source), ["cell1"]).uncalibrated == ["vini"]


def test_a_bare_board_takes_a_family_with_spare_outputs_although_it_has_no_pin_for_them():
    family = own_family.load(EXAMPLES / "low_cell_warning.py")
    plan = Plan(boards.load("pico_bare"), {"part": family.NAME, "overrides": {}, "calibration": {}}, own=family)
    assert plan.settings.family.SPARE_OUTPUTS == ("warning",) and "low_cell" in plan.legend.names


@pytest.mark.parametrize(
    ("name", "trip", "role", "allowance_us"),
    [
        ("overcharge", "r.any_cell > 4.2", "", 250),  # the defaults, which released files rely on
        ("mine", "(r.vini > 0.05) & r.do_on", "", 200),
        ("mine", "r.any_cell > 4.2", "", 0),
        ("mine", "r.any_cell > 4.2", ", role=WATCHES_CELLS", 250),
        ("mine", "r.vini > 0.05", ", role=TIMES_CURRENT", 200),
        ("overcharge", "(r.vini > 0.05) & r.do_on", ", role=OTHER", 0),
    ],
)
def test_a_board_allows_for_its_sampling_by_a_rules_role(name, trip, role, allowance_us):
    source = f"""
from cellwarden.engine import DO_OFF
from cellwarden.rules import OTHER, TIMES_CURRENT, WATCHES_CELLS
NAME = "MINE"
def declare(r, s):
    r.latch("{name}", {trip}, 0.01, outputs=DO_OFF{role})
"""
    rules = rules_for(boards.load("pico_1s"), Settings("MINE", family=OwnFamily(source, "mine.py")))
    assert rules.latches[0].delay == pytest.approx(0.01 - allowance_us / 1e6)
    with pytest.raises(ValueError, match="its role must be"):
        Logic(Settings("MINE", family=OwnFamily(source.replace(f"DO_OFF{role})", "DO_OFF, role='x')"), "mine.py")))
