"""A delay that counts down through a break, against a plain counter that steps once a millisecond."""

import random

import pytest

from cellwarden import engine_core, table_layout
from cellwarden.logic import Logic
from cellwarden.planning import handover
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools import Protector

FAMILY = """
from cellwarden.engine import DO_OFF
NAME = "COUNT"
SETTINGS = {"vdiov1": 0.1, "tdiov1": "40ms", "counts_down": True}
def declare(r, s):
    overload = r.vini > s["vdiov1"]
    r.latch("discharge_overcurrent_1", overload, s["tdiov1"], r.vm < -1, 0.01, DO_OFF, counts_down=s["counts_down"])
"""


def settings(**overrides):
    return Settings("COUNT", None, overrides, OwnFamily(FAMILY, "count.py"))


def pulses(seed):
    """Whether the overload holds, in each millisecond."""
    pick = random.Random(seed)
    return [on for _ in range(40) for on, most in ((True, 30), (False, 24)) for _ in range(pick.randint(1, most))]


def counter_trips_at(overloads, delay):
    count = 0
    for millisecond, overload in enumerate(overloads, 1):
        count = count + 1 if overload else max(count - 1, 0)
        if count == delay:
            return millisecond
    return None


def trips_at(protector, overloads, each_millisecond=lambda: None):
    for millisecond, overload in enumerate(overloads, 1):
        protector.set(vini=0.2 if overload else 0, vm=0)
        protector.advance(0.001)
        if not protector.do:
            return millisecond
        each_millisecond()
    return None


def hand_over(protector, new_settings):
    logic, new = protector.runtime.logic, Logic(new_settings).table
    handover.prepare(logic.table, new)
    handover.carry_over(logic.table, new, handover.match(["rule"], ["rule"]))
    logic.table = new
    protector.set()


@pytest.mark.parametrize(
    ("on", "seeds"),
    [
        ("cpython", range(25)),
        pytest.param("micropython", range(0, 25, 8), marks=pytest.mark.micropython),
        pytest.param("micropython", range(25), marks=[pytest.mark.micropython, pytest.mark.slow]),
    ],
    ids=["cpython", "micropython", "micropython, every seed"],
)
def test_it_trips_when_the_counter_does_even_as_the_clock_wraps(on, seeds):
    expected, found = [], []
    for seed in seeds:
        with Protector(settings(), on=on) as protector:
            protector.advance((table_layout.CLOCK_MASK - seed * 9000) / 1e6)
            found.append(trips_at(protector, pulses(seed)))
        expected.append(counter_trips_at(pulses(seed), 40))
    assert found == expected and len(set(expected)) > 0.6 * len(seeds)


def test_a_delay_that_restarts_lets_the_same_pulses_through():
    assert [trips_at(Protector(settings(counts_down=False)), pulses(seed)) for seed in range(3)] == [None] * 3


def test_a_count_that_has_run_down_is_gone_however_long_the_rest():
    for rest in (0.03, 0.031, 1073.74, 1073.76):  # the engine's clock wraps after 1073.74 s
        protector = Protector(settings())
        trips_at(protector, [True] * 30)
        protector.set(vini=0)
        protector.advance(rest)
        assert trips_at(protector, [True] * 50) == 40


def test_its_release_does_not_count_down():
    protector = Protector(settings())
    trips_at(protector, [True] * 40)
    for vm, seconds in ((-2, 0.008), (0, 0.001)):
        protector.set(vini=0, vm=vm)
        protector.advance(seconds)
    protector.set(vm=-2)
    assert protector.wait(1) == 0.01


@pytest.mark.parametrize("seed", range(6))
def test_the_count_outlives_new_settings_at_any_moment(seed):
    protector, longer = Protector(settings()), settings(tdiov1="60ms")
    overloads, steps = pulses(seed), iter(range(10**6))

    def change():
        if next(steps) >= 5 * seed:
            hand_over(protector, longer)

    assert trips_at(protector, overloads, change) == counter_trips_at(overloads, 60) is not None


def test_a_count_above_a_new_delay_trips_as_soon_as_the_overload_is_back():
    protector = Protector(settings())
    trips_at(protector, [True] * 35 + [False] * 5)
    hand_over(protector, settings(tdiov1="10ms"))
    assert protector.do
    protector.set(vini=0.2)
    assert not protector.do


def test_while_a_board_waits_for_its_load_the_count_stands_still():
    protector = Protector(settings())
    trips_at(protector, [True] * 30)
    table = protector.runtime.logic.table
    engine_core.resume(table, 0)
    assert trips_at(protector, [False] * 100 + [True] * 20) == 110


@pytest.mark.parametrize(("load_is_back_ms", "left_ms"), [(0, 20), (100, 20), (250, 20), (255, 25), (300, 40)])
@pytest.mark.parametrize("since_step_ms", [0, 3])
def test_a_stall_that_falls_into_a_break_pauses_the_count_too(since_step_ms, load_is_back_ms, left_ms):
    """It has counted 30 ms up and 10 ms down. The engine has not yet been told of the last `since_step_ms`."""
    protector = Protector(settings())
    trips_at(protector, [True] * 30 + [False] * (10 - since_step_ms))
    table = protector.runtime.logic.table
    engine_core.resume(table, since_step_ms * 1000)
    engine_core.step(table, since_step_ms * 1000)
    assert trips_at(protector, [False] * load_is_back_ms + [True] * 50) == load_is_back_ms + left_ms


def test_a_step_that_passes_the_end_of_the_count_leaves_none():
    """A board's ticks do not fall on the very microsecond."""
    protector = Protector(settings())
    trips_at(protector, [True] * 30 + [False])
    table = protector.runtime.logic.table
    engine_core.step(table, 29_250)
    assert not table[table_layout.RUNNING] and trips_at(protector, [True] * 50) == 40


@pytest.mark.parametrize("place", [0, 1])
def test_once_a_board_has_waited_long_enough_the_count_runs_down(place):
    source = FAMILY.replace("    overload =", "    r.latch('other', r.vm > 1)\n" * place + "    overload =")
    protector = Protector(Settings("COUNT", family=OwnFamily(source, "count.py")))
    trips_at(protector, [True] * 30)
    table = protector.runtime.logic.table
    engine_core.resume(table, 0)
    trips_at(protector, [False] * 250)
    assert trips_at(protector, [False] * 5 + [True] * 40) == 5 + 15
