"""Making a plan leaves a board's heap in one piece."""

import gc
import weakref
from types import SimpleNamespace

from cellwarden import planning as plan
from cellwarden.board import board_rules
from cellwarden_tools.device import boards
from support.host_firmware import reconfigure

STORED = {"part": "S-82A1AAC", "overrides": {}, "calibration": {}}


def test_on_a_board_the_rules_are_collected_before_the_legend_is_made(monkeypatch, request):
    """MicroPython counts no references, and collects only when it is told to or its heap is full."""
    rules_for, describe, seen = board_rules.rules_for, plan.describe, SimpleNamespace()

    def watched_rules(*arguments):
        rules = rules_for(*arguments)
        seen.rules = weakref.ref(rules)
        return rules

    def watched_legend(*arguments):
        seen.rules_are_gone = seen.rules() is None
        return describe(*arguments)

    monkeypatch.setattr(board_rules, "rules_for", watched_rules)
    monkeypatch.setattr(plan, "describe", watched_legend)
    monkeypatch.setattr(plan, "sys", SimpleNamespace(implementation=SimpleNamespace(name="micropython")))
    monkeypatch.setattr(plan, "gc", SimpleNamespace(collect=lambda: gc.collect(0)))  # older objects are pytest's
    request.addfinalizer(gc.enable)
    gc.disable()
    plan.Plan(boards.load("pico_1s"), STORED)
    assert seen.rules_are_gone


def test_a_level_in_amperes_is_stored_as_amperes_too(start):
    start("pico_1s", "S-82A1AAG").configure(vdiov1="4A")
    assert (reconfigure.stored()["overrides"], reconfigure.stored()["amperes"]) == (
        {"vdiov1": "20mV"},
        {"vdiov1": "4A"},
    )
