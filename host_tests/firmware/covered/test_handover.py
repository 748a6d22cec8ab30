"""New settings leave alone what they do not touch, and never give a fault more than its new delay."""

import random
from copy import copy
from functools import cache

import pytest

from cellwarden import engine, engine_core, table_layout
from cellwarden.logic import Logic
from cellwarden.planning import handover
from cellwarden.rules import Rules
from cellwarden.settings import Settings
from cellwarden_tools import Protector
from support import MONITOR, pinned
from support.traces import PARTS, random_steps, run


@cache
def latch_names(settings):
    rules = Rules(settings.cells)
    settings.family.declare(rules, settings.values)
    return [rule.name for rule in rules.latches]


@cache
def new_table(settings):
    return Logic(settings).table


def change_settings(protector, settings):
    logic, new = protector.runtime.logic, copy(new_table(settings))
    handover.prepare(logic.table, new)
    handover.carry_over(logic.table, new, handover.match(latch_names(protector.settings), latch_names(settings)))
    logic.table, protector.settings = new, settings
    protector.set()


@pytest.mark.parametrize("part", [*PARTS, ("BQ29700", 1, {}), ("HY2120-CB", 2, {})], ids=lambda part: part[0])
def test_handing_over_to_the_same_settings_at_any_moment_changes_nothing(part):
    settings = Settings(*part)
    steps = list(random_steps(settings, 11, 250))
    expected, disturbed = run(Protector(settings), steps), Protector(settings)
    for step in steps:
        run(disturbed, [step])
        change_settings(disturbed, settings)
    assert list(disturbed.timeline) == expected and len(expected) > 5


@pytest.mark.parametrize(
    ("part", "fixed", "delay", "fault"),
    [
        ("S-82A1AAI", {}, "tcu", {"cell1": 4.6}),
        ("S-82A1AAI", {}, "tdl", {"cell1": 2.0}),
        ("S-82A1AAI", {}, "tdiov1", {"vini": 0.04, "vm": 3.5}),
        ("S-82A1AAI", {}, "tdiov2", {"vini": 0.06, "vm": 3.5}),
        ("S-82A1AAI", {}, "tciov", {"vini": -0.04}),
        ("S-8244AAA", {}, "tcu", {"cell3": 4.6}),
        ("S-8209AAA", MONITOR, "tdet", {"cell3": 2.0}),
    ],
)
def test_a_fault_is_cut_its_new_delay_after_it_began_or_at_once_if_that_has_gone_by(part, fixed, delay, fault):
    pick = random.Random(delay)
    for _ in range(12):
        old, new = (pick.randint(10, 900) / 1000 for _ in range(2))
        changed_at = round(pick.uniform(0, old - 0.001), 3)
        protector = pinned(part, **fixed | {delay: old})
        protector.set(**fault)
        protector.advance(changed_at)
        change_settings(protector, Settings(part, None, fixed | {delay: new}))
        protector.advance(1)
        assert protector.timeline[-1].t == max(new, changed_at) and protector.status, (old, new, changed_at)


def test_a_release_keeps_its_beginning_too():
    protector = pinned("S-8209AAA", trel=0.3)
    protector.set(cell2=2.0)
    protector.advance(1)
    protector.set(cell2=3.5)
    protector.advance(0.1)
    change_settings(protector, Settings("S-8209AAA", None, {"trel": 0.5}))
    assert protector.wait(1) == 0.4 and protector.status == []


def test_a_timer_stops_if_the_new_level_is_not_passed_and_a_rule_that_is_new_starts_its_own():
    protector = pinned("S-82A1AAC", tdiov1=1)
    protector.set(vini=0.06, vm=3.5)
    protector.advance(0.5)
    change_settings(protector, Settings("S-82A1AAC", None, {"tdiov1": 1, "vdiov1": 0.07}))
    assert protector.wait(2) is None
    change_settings(protector, Settings("S-82A1AAC", None, {"tdiov1": 1, "vdiov2": 0.05, "tdiov2": 0.1}))
    assert (protector.wait(2), protector.status) == (0.1, ["discharge_overcurrent_2"])


@pytest.mark.parametrize("fault", [{"cell1": 2.0}, {"vini": 0.05}])
def test_an_input_that_moved_while_the_new_table_was_prepared_is_not_lost(fault):
    protector, new = pinned("S-82A1AAC"), Logic(Settings("S-82A1AAC")).table
    old, names = protector.runtime.logic.table, latch_names(protector.settings)
    handover.prepare(old, new)
    protector.set(**fault)
    handover.carry_over(old, new, handover.match(names, names))
    engine_core.step(new, 32_000)
    assert new[table_layout.OUTPUTS] & engine.DO_OFF
