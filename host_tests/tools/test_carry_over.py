"""`flash` loosens no stored limit unasked."""

import json

import pytest

from cellwarden.settings import Settings
from cellwarden_tools.errors import UserError
from cellwarden_tools.link.carry_over import Request, carry_over
from support.board import Bench
from support.link import served

LFP = {"vcu": "3.65", "vcl": "3.45"}


def test_the_same_part_keeps_its_overrides_and_cells_and_set_adds_to_them():
    old = Settings("S-8209AAA", 5, {"vcu": 4.08, "c_cdt": "22nF"})
    outcome = carry_over(Request("s8209aaa", None, {"vdl": "2.6", "tdet": "50ms"}), old)
    assert (outcome.settings.cells, outcome.settings.overrides) == (5, {"vcu": 4.08, "vdl": "2.6", "tdet": "50ms"})
    assert outcome.notes[0] == "kept vcu=4.08" and "vdl from 2.5 V to 2.6 V" in outcome.notes[1]
    assert carry_over(Request("S-8209AAA"), old).notes[-1] == "no setting changed"


def test_set_is_judged_together_with_the_stored_overrides():
    old = Settings("S-82A1AAC", None, LFP)
    assert carry_over(Request("S-82A1AAC", None, {"vcu": "3.6"}), old).settings.values["vcl"] == 3.45
    with pytest.raises(UserError, match=r"vcl=3\.45.*--fresh"):
        carry_over(Request("S-82A1AAC", None, {"vcu": "3.4"}), old)


def test_fresh_drops_them_and_says_so():
    outcome = carry_over(Request("S-82A1AAC", fresh=True), Settings("S-82A1AAC", None, LFP))
    assert outcome.settings.values["vcu"] == 4.425 and outcome.drops_something
    assert "vcu from 3.65 V to 4.425 V" in outcome.notes[-1]


@pytest.mark.parametrize(
    ("old", "stored", "new", "stops"),
    [
        ("S-82A1AAC", LFP, "S-82A1AAB", True),
        ("S-82A1AAC", {"vcu": 4.5}, "S-82A1AAB", False),
        ("S-82A1AAC", {"vdl": 2.6}, "S-82A1AAB", True),
        ("S-82A1AAC", {"vdl": 2.4}, "S-82A1AAB", False),
        ("S-82A1AAC", {"vciov": -0.02}, "S-82A1AAB", True),
        ("S-82A1AAC", {"tdiov1": "32ms"}, "S-82A1AAB", False),
        ("S-82A1AAB", {"zero_volt_charge": False}, "S-82A1AAE", True),
        ("S-82A1AAC", {"vdiov2": 0.1, "tdiov2": 0.004}, "S-82A1AAB", True),
        ("S-8245BAB", {"c_cct": "47nF"}, "S-8245BAA", True),
        ("S-8245BAB", {"c_cct": "220nF"}, "S-8245BAA", False),
        ("S-8245BAB", {"rthch": "40C"}, "S-8245BAA", True),
        ("S-8245BAB", {"ntc_b": 3950}, "S-8245BAA", True),
    ],
)
def test_another_part_stops_only_if_it_would_loosen_an_override(old, stored, new, stops):
    before = Settings(old, None, stored)
    if stops:
        with pytest.raises(UserError, match=r"loosen.*--set.*--fresh"):
            carry_over(Request(new), before)
        assert carry_over(Request(new, None, stored), before).settings.overrides == stored
    outcome = carry_over(Request(new, fresh=stops), before)
    assert outcome.settings.overrides == {} and outcome.drops_something


def test_another_part_leaves_no_cell_unwatched_unasked():
    with pytest.raises(UserError, match="3 of 5 cells"):
        carry_over(Request("S-8209AAB"), Settings("S-8209AAA", 5))


@pytest.mark.rp2040
def test_flashing_again_keeps_an_lfp_cells_level_and_a_refusal_leaves_the_board_protecting(cli):
    bench = Bench("pico_1s", "S-82A1AAC", None, LFP).started()
    mark = bench.mark()
    with served(bench) as server:
        flash = ["flash", "--board", "pico_1s", "--port", server.url, "--json", "--part"]
        assert cli(*flash, "S-82A1AAB")[0] == 2 and bench.edges_since(mark) == []
        assert json.loads(cli(*flash, "S-82A1AAC")[1])["flash_notes"][0] == "kept vcu=3.65, vcl=3.45"
    assert bench.ask("cellwarden.configure()")["settings"]["vcu"] == pytest.approx(3.65)
    with served(bench) as server:
        assert cli("flash", "--board", "pico_1s", "--port", server.url, "--part", "S-82A1AAB", "--fresh")[0] == 0
    assert bench.ask("cellwarden.configure()")["overrides"] == {}
    assert "3.65" in bench.repl("print(open('settings.json.old').read())")
