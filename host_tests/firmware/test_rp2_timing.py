"""Delays and scanning on the emulated RP2040, from the ADC's input to the pins."""

from itertools import pairwise

import pytest

from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.converter import Variant
from support.board import Bench

pytestmark = pytest.mark.rp2040


def at_every_phase(bench, step=5):
    for phase in range(0, 250, step):
        bench.run(6000, **bench.rest)
        assert bench.gates == (True, True)
        bench.run(250 - bench.mark() % 250 + phase)
        yield phase


@pytest.mark.parametrize(
    ("board", "part", "short", "window"),
    [
        # The datasheet allows 364 us. The rest is left to the analog stages: see test_circuits.py.
        ("pico_1s", "S-82A1AAC", {"vini": 0.19, "vm": 3.4}, (196, 340)),
        ("pico_1s", "S-82A1AAH", {"vini": 5, "vm": 3.4}, (371, 689)),
        ("pico_5s", "S-8253DAA", {"vm": 1.6}, (220, 380)),
        ("pico_10s", "S-8245BAB", {"vini": 0.555, "vm": 17}, (100, 600)),
    ],
)
@pytest.mark.parametrize("variant", [Variant(), Variant(True, 8), Variant(True, 8, False)], ids=str)
def test_a_short_is_cut_inside_its_window_and_a_150_us_spike_passes_at_every_phase(board, part, short, window, variant):
    bench = Bench(boards.without_its_guard(boards.load(board)), part, variant=variant).started()
    for phase in at_every_phase(bench):
        assert bench.run(150, **short) + bench.run(1000, **bench.rest) == [], phase
    for phase in at_every_phase(bench):
        cuts = [(time, on) for time, gate, on in bench.run(3000, **short) if gate == "do"]
        assert len(cuts) == 1 and window[0] <= cuts[0][0] <= window[1], (phase, cuts)


@pytest.mark.quick
def test_a_train_of_spikes_in_step_with_the_tick_passes(started_pico):
    bench = started_pico
    for phase in at_every_phase(bench, 10):
        for _ in range(4):
            assert bench.run(150, vini=0.5) + bench.run(100, vini=0) == [], phase


@pytest.mark.quick
def test_vm_from_before_the_cut_does_not_release_a_trip():
    """On this board VM's coarse range is a whole scan old."""
    bench = Bench("pico_10s", "S-8245BAB").started()
    for phase in at_every_phase(bench, 50):
        bench.rig.set({"vini": 0.9})
        assert bench.chip.run_until(lambda: not bench.gates[1], 1000, 5)
        assert bench.run(15_000, vini=0, vm=17.5) == [], phase


def test_a_load_at_start_is_not_taken_for_a_short_across_the_fets():
    bench = Bench("pico_5s", "S-8253DAA", inputs={"vm": 10.5})
    bench.rig.on_edge = lambda name: bench.rig.set({"vm": 0.05 if bench.gates[1] else 10.5})
    bench.started().run(10_000)
    assert [on for _, _, on in bench.edges_since(0)] == [True, True]


def test_the_thermistor_is_powered_for_1_ms_in_every_512():
    bench = Bench("pico_5s", "S-8245BAB").started()
    mark = bench.mark()
    bench.run(1_030_000)
    times = [time for time, _, _ in bench.edges_since(mark, ["thermistor_power"])]
    first, between, second = (b - a for a, b in pairwise(times))
    assert [first, second] == pytest.approx([1000, 1000], abs=60)
    assert first + between == pytest.approx(512_000, abs=250)  # it begins at a tick, and the ticks drift


@pytest.mark.parametrize(("board", "cells"), [("pico_5s", 5), ("pico_10s", 10)])
def test_balancing_pauses_while_a_cell_and_its_neighbours_are_measured(board, cells):
    bench = Bench(board, "S-8209AAA", cells, inputs={f"cell{n}": 4.07 for n in range(1, cells + 1) if n != 4}).started()
    seen = {}
    bench.rig.front_end.on_sample = lambda channel: seen.setdefault(channel, set()).add(bench.rig.bypassed)
    bench.run(10_000)
    wanted = (1 << cells) - 1 & ~0b1000
    for cell in range(cells):
        assert seen[f"cell{cell + 1}"] == {wanted & ~(0b111 << cell >> 1)}
    assert seen["check_low"] == {wanted}


@pytest.mark.parametrize("seed", [1, 2])
def test_with_a_noisy_adc_an_input_just_inside_its_tolerance_never_trips_and_nothing_chatters(seed):
    from cellwarden_tools.verification.calibrated import calibrated_protector

    p = calibrated_protector(Settings("S-82A1AAC", None, {"tcu": 0.256}), None, seed)
    for inputs in ({"cell1": 4.404, "vini": 0.0309}, {"cell1": 2.851, "vini": -0.0189}):
        p.set(**inputs)
        p.advance(0.3)
    assert len(p.timeline) == 1
    p.set(cell1=2.8, vini=0, vm=0.0)  # at VDL, where a charger would release it, and at 0 V, where VM rests
    p.advance(0.1)
    p.set(cell1=2.74)
    p.advance(0.05)
    p.set(cell1=2.81)
    p.advance(0.2)
    assert p.timeline.statuses() == [(), ("overdischarge",)]
