"""A board's error budget, and how far it lets a cell go."""

import pytest

from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.device import boards
from cellwarden_tools.hardware.budget import budget, cell_limits
from cellwarden_tools.parts import own_family

OWN = """
from cellwarden.engine import CO_OFF, DO_OFF, TH
NAME, CELLS, INPUTS = "MINE", (3, 3, 3), {"vini": 0.0, "vm": 0.0, "th": 0.5}
SETTINGS = {"vfull": 4.1, "vstack": 9, "vload": 1, "vgone": 6, "vdrop": 0.03, "vleft": 2, "vspare": 1}
SETTINGS.update(top_current="8A", too_hot="50C", tslow=1)
TOLERANCES = {"vfull vstack vload vgone vdrop vleft vspare top_current too_hot tslow": "2%"}
def declare(r, s):
    r.latch("overcharge", r.any_cell > s["vfull"] + 0.05, s["tslow"], outputs=CO_OFF)
    r.latch("overdischarge", (r.vdd < s["vstack"]) & (r.pack > s["vleft"]), 1, r.vm < s["vload"], outputs=DO_OFF)
    heavy = (r.vini > s["top_current"]) | (r.vini < -s["vdrop"])
    r.latch("discharge_overcurrent_1", heavy, 1, r.vm < s["vgone"], outputs=DO_OFF)
    r.latch("discharge_hot", r.signal(TH) > s["too_hot"], 2, outputs=DO_OFF)
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "mine.py").write_text(OWN)
    return Settings("MINE", family=own_family.load(tmp_path / "mine.py"), shunt=0.005)


def by_channel(settings):
    found = {}
    for line in budget(boards.load("pico_5s"), settings):
        found.setdefault(line.channel, set()).add(line.item)
    return found


CELL, RATIOS = "vcu vcl vdl vdu", "rthch rthcl rthdh rthdl"
MONITOR = {"vdiov1": 0.05, "tdiov1": 0.01, "vciov": -0.05, "tciov": 0.01}


@pytest.mark.parametrize(
    ("part", "overrides", "expected"),
    [
        ("PACK-LFP", {}, {"cell1": f"{CELL} vbu vbl v0inh", "vini": "vdiov1 vciov vflow", "th": RATIOS, "vm": "vchg"}),
        ("PACK-LFP", {"vdiov_cold": 0.025, "cold_c": 10}, {"vini": "vdiov_cold"}),
        ("S-82A1AAG", {"overcurrent_release": "vdiov1"}, {"cell1": f"{CELL} v0inh", "vini": "vdiov1 vshort vciov"}),
        ("S-8245BAB", {}, {"vini": "vdiov1 vdiov2 vshort vciov", "th": RATIOS, "vm_coarse": "rriov", "vm": "vchg"}),
        ("S-8253DAA", {}, {"cell1": CELL, "vm": "vdiov1 vdiov2 vshort"}),
        ("S-8209AAA", MONITOR, {"cell1": f"{CELL} vbu vbl"}),
        ("S-8244AAA", {}, {"cell1": "vcu vcl"}),
        ("BQ29700", {}, {"cell1": CELL, "vm": "vdiov1 vshort vciov"}),
        ("S-8261AAG", {}, {"cell1": CELL, "vm": "vdiov1 vdiov2 vshort"}),
        ("HY2120-CB", {}, {"cell1": CELL, "vm": "vdiov1 vshort vciov"}),
    ],
)
def test_each_level_is_judged_on_the_channel_that_carries_it(part, overrides, expected):
    found = by_channel(Settings(part, None, overrides))
    assert {channel: set(keys.split()) - found[channel] for channel, keys in expected.items()} == {
        channel: set() for channel in expected
    }


def test_a_level_of_ones_own_is_judged_on_the_input_that_its_rule_compares(own):
    assert by_channel(own) == {
        "cell1": {"vfull"},
        "cells": {"vstack"},
        "cells+vm_coarse": {"vleft"},
        "vini": {"top_current", "vdrop"},
        "vm": {"vload"},
        "vm_coarse": {"vgone"},
        "th": {"too_hot"},
    }


def errors(board, settings):
    return {line.item: line for line in budget(board, settings)}


@pytest.mark.parametrize("name", ["pico_1s", "pico_breadboard", "esp32_1s"])
def test_a_cell_goes_as_far_as_the_datasheets_level_and_the_boards_error(name):
    board, settings = boards.load(name), Settings("S-82A1AAG")
    for calibrated, kind in (([], "uncalibrated"), (["vini"], "uncalibrated"), (["cell1"], "calibrated")):
        found, lines = cell_limits(board, settings, calibrated), errors(board, settings)
        assert 0 <= found.highest - (4.230 + getattr(lines["vcu"], kind)) < 0.001
        assert 0 <= 2.800 - getattr(lines["vdl"], kind) - found.lowest < 0.001
        assert found.calibrated == (kind == "calibrated")


def test_every_family_has_the_limits_of_its_datasheet():
    board = boards.load("pico_10s")
    for family in datasheets.names():
        settings = Settings(next(part for part in datasheets.load(family)["parts"] if part != "columns"))
        found, figures = cell_limits(board, settings, []), datasheets.figures(settings)
        assert 0.025 < found.highest - figures["vcu"] < 0.05, family
        assert "vdl" not in figures or 0.025 < figures["vdl"] - found.lowest < 0.05, family


def test_the_worst_cell_decides():
    board, settings = boards.load("pico_5s"), Settings("S-8253DAA")
    none, two, three = (cell_limits(board, settings, ["cell1", "cell2", "cell3"][:count]) for count in (0, 2, 3))
    assert none == two and three.highest < two.highest and three.calibrated
    coarse = board.channels | {"cell2": board.channels["cell2"] | {"volts_per_count": 0.003}}
    assert errors(Board(board.description | {"channels": coarse}), settings)["vcu"].channel == "cell2"


def test_a_direction_without_a_level_has_no_limit(own):
    board = boards.load("pico_5s")
    assert cell_limits(board, Settings("S-8244AAA"), []).lowest is None
    found = cell_limits(board, own, [])
    assert found.lowest is None and 4.15 < found.highest < 4.2
