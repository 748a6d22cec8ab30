"""Making a plan leaves a board's heap in one piece."""

import gc
import weakref
from types import SimpleNamespace

import pytest

from cellwarden import supervisor, table_layout
from cellwarden.board import Board, board_rules
from cellwarden.planning import plan, wording
from cellwarden_tools.device import boards
from support.host_firmware import sources

STORED = {"part": "S-82A1AAC", "overrides": {}, "calibration": {}}


def test_on_a_board_the_rules_are_collected_before_the_legend_is_made(monkeypatch, request):
    """MicroPython counts no references, and collects only when it is told to or its heap is full."""
    rules_for, describe, seen = board_rules.rules_for, wording.describe, SimpleNamespace()

    def watched_rules(*arguments):
        rules = rules_for(*arguments)
        seen.rules = weakref.ref(rules)
        return rules

    def watched_legend(*arguments):
        seen.rules_are_gone = seen.rules() is None
        return describe(*arguments)

    monkeypatch.setattr(board_rules, "rules_for", watched_rules)
    monkeypatch.setattr(wording, "describe", watched_legend)
    monkeypatch.setattr(plan, "sys", SimpleNamespace(implementation=SimpleNamespace(name="micropython")))
    monkeypatch.setattr(plan, "gc", SimpleNamespace(collect=lambda: gc.collect(0)))  # older objects are pytest's
    request.addfinalizer(gc.enable)
    gc.disable()
    plan.Plan(boards.load("pico_1s"), STORED)
    assert seen.rules_are_gone


def test_a_level_in_amperes_is_stored_as_amperes_too(start):
    start("pico_1s", "S-82A1AAG").configure(vdiov1="4A")
    assert (sources.stored()["overrides"], sources.stored()["amperes"]) == (
        {"vdiov1": "20mV"},
        {"vdiov1": "4A"},
    )


def test_a_family_that_was_copied_to_a_board_without_a_shunt_gets_no_guessed_amperes(start):
    family = 'NAME = "MINE"\nBASE = "S-82A1AAC"\nSETTINGS = {"most": "8A"}\n'
    family += 'def declare(r, s):\n    r.latch("heavy", r.vini > s["most"])\n'
    description = {key: value for key, value in boards.load("pico_1s").description.items() if key != "shunt_ohm"}
    with pytest.raises(ValueError, match="most: this board cannot measure amperes"):
        start(Board(description), "MINE", family=family)
    assert start(Board(description), "MINE", None, {"most": "40mV"}, family=family).gates == (True, True)


def test_a_table_with_a_level_more_is_made_in_the_array_that_is_ready(start):
    board = start("pico_5s", "PACK-NA", 3)
    first = supervisor.table
    board.configure(tcu=1)
    second = supervisor.table
    board.configure(vcu=4.28, vcl=4.13)
    assert supervisor.table is first and first[table_layout.CLUES] > second[table_layout.CLUES]
