"""The engine's short cuts change nothing, and it is the same under viper."""

import pytest

from cellwarden import engine, engine_core, table_layout
from cellwarden.logic import Logic
from cellwarden.rules import STATUSES, spare_bit
from cellwarden.settings import Settings
from cellwarden_tools import Protector
from cellwarden_tools.parts import own_family
from support import MONITOR, ROOT, delay, first_is_quick, micropython, pinned
from support.traces import PARTS, random_steps, run

every_family = pytest.mark.parametrize("part", PARTS, ids=lambda part: part[0])


@pytest.mark.micropython
@every_family
@pytest.mark.parametrize(("seed", "count"), first_is_quick((3, 400), (0, 1500), (1, 1500), (2, 1500)))
def test_viper_gives_the_same_timeline_as_cpython(part, seed, count):
    settings = Settings(*part)
    steps = list(random_steps(settings, seed, count))
    with Protector(settings, on="micropython") as viper:
        timeline = run(viper, steps)
    assert timeline == run(Protector(settings), steps)
    assert len(timeline) > count // 30


@every_family
@pytest.mark.parametrize("count", first_is_quick(300, 2500))
def test_waking_only_the_affected_latches_gives_what_waking_all_does(part, count, monkeypatch):
    settings = Settings(*part)
    steps = list(random_steps(settings, 7, count))
    expected = run(Protector(settings), steps)
    step = engine_core.step

    def thorough(table, elapsed):
        changed = 0
        for time in (elapsed, 0):
            table[table_layout.DIRTY] = table[table_layout.EVERY]
            changed |= step(table, time)
        return changed

    monkeypatch.setattr(engine_core, "step", thorough)
    assert run(Protector(settings), steps) == expected


@every_family
@pytest.mark.parametrize("tick", first_is_quick(3000, 250))
def test_jumping_over_idle_time_gives_what_stepping_each_tick_does(part, tick):
    settings = Settings(*part)
    steps = [(wait // 4, inputs) for wait, inputs in random_steps(settings, 3, 150)]
    ticking = Protector(settings)
    for wait, inputs in steps:
        end = ticking.runtime.now + wait
        while ticking.runtime.now < end:
            ticking.advance_to(min(end, ticking.runtime.now // tick * tick + tick))
        ticking.set(**inputs)
    assert list(ticking.timeline) == run(Protector(settings), steps)
    assert len(ticking.timeline) > 1


@pytest.mark.parametrize("part", ["S-82A1AAB", "S-8209AAA"])
def test_a_delay_is_exact_across_the_clocks_wrap_and_after_months(part):
    p, expected = pinned(part), {"S-82A1AAB": 1.0, "S-8209AAA": 0.1}[part]
    for wait in (500, 500, 2**30 / 1e6 - 1000.05, 90 * 86400):
        p.advance(wait)
        p.set(cell1=3.5)
        if wait != 500:
            assert delay(p, cell1=4.6) == expected
            p.set(cell1=3.5)


@pytest.mark.parametrize(("part", "microseconds"), [("S-82A1AAB", 1_000_000), ("S-8209AAA", 100_000)])
def test_a_late_step_trips_an_overdue_timer(part, microseconds):
    p = pinned(part)
    p.set(cell1=4.6)
    table = p.runtime.logic.table
    assert not engine_core.step(table, microseconds - 1)
    assert engine_core.step(table, 7000)
    assert table[table_layout.OUTPUTS] == engine.CO_OFF


def test_postponing_holds_a_current_timer_and_no_cells_and_resuming_applies_only_what_a_start_would():
    p = pinned("S-8209AAA", vdiov1=0.1, tdiov1=0.016, vshort=0.3, tshort=0.001)
    table = p.runtime.logic.table
    p.set(cell1=4.2, vini=0.1)
    p.advance(0.01)
    engine_core.postpone(table, 20_000)
    p.advance(0.02)
    assert p.status == []
    engine_core.resume(table, 0)
    p.set()
    assert (p.status, p.wait(1)) == (["overcharge"], 0.006)


def test_a_paced_engine_puts_work_off_by_one_step_and_ends_in_the_same_state():
    settings = Settings("S-8209AAA", 3, MONITOR)
    exact, paced = Logic(settings), Logic(settings)
    paced.table[table_layout.PACE] = table_layout.BANKS_EFFORT - 1
    put_off = set()
    for cell1, cell2, vini in ((3.5, 3.5, 0), (4.2, 3.5, 0.12), (4.2, 2.4, 0.12), (3.5, 3.5, 0)):
        for logic in (exact, paced):
            for cell, volts in (("cell1", cell1), ("cell2", cell2)):
                logic.set({"cell3": 3_500_000, "vm": 0, "vini": round(vini * 1e6), cell: round(volts * 1e6)})
                put_off.add(logic.table[table_layout.PUT_OFF] >> 29 if logic.table[table_layout.PUT_OFF] else None)
            for _ in range(500):
                engine_core.step(logic.table, 250)
        assert paced.result() == exact.result() and not paced.table[table_layout.PUT_OFF]
    assert put_off == {None, 0, 1}  # nothing, the latches, the banks


@pytest.mark.micropython
def test_the_tick_allocates_nothing():
    assert min(micropython("under_heap_lock.py", ROOT / "boards" / "pico_10s" / "board.json")) > 10


def test_the_statuses_that_the_engine_knows_are_in_their_places():
    assert 1 << STATUSES.index("power_save") == engine.POWER_SAVE
    assert 1 << STATUSES.index("sensor_fault") == engine.SENSOR_FAULT
    currents = ["discharge_overcurrent_1", "discharge_overcurrent_2", "short_circuit", "charge_overcurrent"]
    assert [name for place, name in enumerate(STATUSES) if engine.CURRENT_TRIPS >> place & 1] == currents


def test_a_board_knows_the_short_circuits_timer_and_its_levels():
    from cellwarden.rules import Rules

    for part, levels in (("S-82A1AAI", (0.03, 0.15)), ("S-8245BAB", (0.5, 0.5))):
        settings, rules = Settings(part), Rules(1)
        settings.family.declare(rules, settings.values)
        assert rules.short_levels == levels and rules.short_timer.startswith("short_circuit")


def test_restoring_keeps_every_status_that_the_family_has_and_no_other():
    table = pinned("S-8245BAB").runtime.logic.table
    engine_core.restore(table, (1 << 30) - 1, 0, 0)
    assert table[table_layout.STATE] == (1 << len(STATUSES)) - 1 - engine.SENSOR_FAULT


def test_overdischarge_that_only_a_load_holds_latches_no_cell_on_restoring():
    table = pinned("S-8209AAA").runtime.logic.table
    engine_core.restore(table, 2, 0, engine.BLEED)
    assert table[table_layout.CELL_LATCHES + 1] == 0


def test_a_step_leaves_no_work_behind_and_a_release_level_wakes_only_a_set_latch(monkeypatch):
    p = pinned("S-8244AAA")
    assert delay(p, cell1=4.5) == 1.5
    p.set(cell1=3.5)
    monkeypatch.setattr(engine_core, "_judge_latches", lambda *_: pytest.fail("a latch was looked at"))
    p.set(cell1=4.2)
    assert p.wait(1) is None


def test_rules_that_never_settle_turn_everything_off(tmp_path):
    rules = """
from cellwarden.engine import CO_OFF
def declare(r, s):
    r.latch("lamp", r.vini < 1, outputs=r.spare("lamp"))
    r.latch("flicker", (r.vini > 0.01) & r.co_on, outputs=CO_OFF)
"""
    (tmp_path / "mine.py").write_text('NAME = "MINE"\nSPARE_OUTPUTS = ["lamp"]\n' + rules)
    logic = Logic(Settings("MINE", family=own_family.load(tmp_path / "mine.py")))
    logic.set({"cell1": 3_500_000, "vini": 0})
    assert logic.result()[1] == spare_bit(0)
    logic.set({"vini": 20_000})
    assert logic.table[table_layout.OUTPUTS] & (engine.SPARES | 3) == engine.CO_OFF | engine.DO_OFF
    with pytest.raises(ValueError, match="flicker sets and clears without end"):
        logic.result()
