"""Thousands of waveforms and phases through the RP2040's tick, run under CPython."""

import random
from math import copysign, log

import pytest

from cellwarden.ports.rp2.port_layout import PORT_PERIOD_ADDRESS
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.adc import RealisticAdc
from cellwarden_tools.emulator.converter import USUAL, Variant
from cellwarden_tools.emulator.host_board import HostBoard
from cellwarden_tools.emulator.waveforms import Chopped, Ripple
from support import first_is_quick
from support.board import Bench

ON = (True, True)
FIRST_CELL_SAMPLE_US = 9  # after its tick is due
STOP_THE_DRIFT = f"""
import uctypes
unused, words = bytearray(4), cellwarden.supervisor.port._words
period, words[{PORT_PERIOD_ADDRESS}] = words[{PORT_PERIOD_ADDRESS}], uctypes.addressof(unused)
machine.mem32[period] = 250
"""


class NoisyAdc(RealisticAdc):
    """Noise and wide codes, as after a perfect calibration."""

    def position(self, channel, volts):
        return super(RealisticAdc, self).position(channel, volts)


class Pico(HostBoard):
    def set(self, inputs, after_us=0):
        self.call_after(after_us, lambda: self.surroundings.set(self.now_us, inputs))


def started(board, part, overrides=None, *, seed=None, variant=USUAL, cells=None):
    board, settings = boards.without_its_guard(boards.load(board)), Settings(part, cells, overrides)
    rest = {"vini": 0, "vm": 0} | settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(settings.cells)}
    pico = Pico(board, settings, None, None if seed is None else NoisyAdc(board, seed), variant)
    pico.set(rest)
    pico.run(20_000)
    return pico, rest


def cuts(pico, rest, inputs, duration, *, phase=0, length=None):
    """From rest, apply inputs at this phase of the tick. Gives the times at which gates went off."""
    pico.set(rest)
    pico.run(500 if pico.gates == ON else 12_000)
    assert pico.gates == ON
    wait = pico.until_next_tick_us() % 250 + phase
    pico.set(inputs, wait)
    if length:
        pico.set(rest, wait + length)
    return [time - wait for time, _, on in pico.run(wait + duration) if not on]


VARIANTS = [Variant(at_once, depth, ready) for at_once in (False, True) for depth in (4, 8) for ready in (True, False)]
SHORTS = [
    ("pico_1s", "S-82A1AAC", {"vini": 0.19, "vm": 3.4}, (196, 364)),
    ("pico_1s", "S-82A1AAH", {"vini": 0.5, "vm": 3.4}, (371, 689)),
    ("pico_5s", "S-8253DAA", {"vm": 1.6}, (220, 380)),
    ("pico_10s", "S-8245BAB", {"vini": 0.555, "vm": 17}, (100, 600)),
]


@pytest.mark.parametrize(("board", "part", "short", "window"), SHORTS)
@pytest.mark.parametrize("variant", first_is_quick(*VARIANTS), ids=str)
def test_a_short_is_cut_in_its_window_and_a_spike_passes(board, part, short, window, variant):
    pico, rest = started(board, part, seed=1, variant=variant)
    for phase in range(0, 250, 7):
        assert cuts(pico, rest, short, 750, phase=phase, length=150) == [], phase
        assert window[0] <= cuts(pico, rest, short, 1000, phase=phase)[0] <= window[1], phase


def test_a_short_is_masked_in_overcharge_and_cut_at_the_next_tick_on_top_of_an_overload():
    pico, rest = started("pico_1s", "S-82A1AAC", {"tcu": 0.01})
    pico.set({"vini": 0.05, "vm": 3.4})
    pico.run(2000)
    before_a_tick = pico.until_next_tick_us() + 200
    pico.set({"vini": 0.3}, before_a_tick)
    assert 0 < pico.run(1000)[0][0] - before_a_tick < 100
    pico.set(rest | {"cell1": 4.5})
    pico.run(20_000)
    pico.set({"vini": 0.3})
    assert pico.run(5000) == [] and pico.gates == (False, True)
    pico.set({"cell1": 4.4, "vm": 0.2})
    assert [(gate, on) for _, gate, on in pico.run(2000)] == [("do", False)]


def test_peaks_over_the_short_level_in_step_with_the_tick_do_not_keep_the_cell_unwatched():
    for start in range(0, 250, 25):
        pico, _ = started("pico_1s", "S-82A1AAC")
        pico.set({"vini": Chopped(0.4, 4000, 0.7, 0, start), "cell1": 2.5, "vm": 2.5})
        assert pico.run(38_400) and pico.statuses & 0b10, start  # the longest tDL


def hardest_choppers(pick, count, channel, level, peaks):
    """Troughs that, as filtered, stay 10 counts inside the level for just 10 us or a fifth of the period."""
    inside, filter_us = level - copysign(10 * channel["volts_per_count"], level), channel["filter_s"] * 1e6
    while count:
        hertz = pick.choice((4000 * pick.randint(1, 12), 1000 * pick.randint(1, 50), pick.uniform(1000, 50_000)))
        peak, trough = pick.uniform(*peaks), inside * pick.choice((0, pick.random(), 0.99))
        off_us = max(10, 0.2e6 / hertz) + filter_us * log((peak - trough) / (inside - trough))
        if off_us * hertz < 0.9e6:
            count -= 1
            yield Chopped(peak, hertz, 1 - off_us * hertz / 1e6, trough, pick.uniform(0, 1000))


@pytest.mark.parametrize("count", first_is_quick(60, 1500))
@pytest.mark.parametrize(
    ("board", "part", "overrides", "channel", "level", "peaks", "duration"),
    [
        ("pico_1s", "S-82A1AAC", {}, "vini", 0.034, (0.036, 0.17), 20_000),
        ("pico_1s", "S-82A1AAC", {"tdiov1": 0.004}, "vini", 0.034, (0.036, 0.17), 10_000),
        ("pico_1s", "S-82A1AAC", {"tciov": 0.004}, "vini", -0.022, (-0.024, -0.15), 10_000),
        ("pico_5s", "S-8253DAI", {}, "vm", 0.16, (0.17, 1.15), 10_000),  # its second level has 1.1 ms
    ],
    ids=["16 ms", "4 ms", "4 ms on charge", "1.1 ms"],
)
def test_a_chopped_load_passes_from_1_to_50_khz(board, part, overrides, channel, level, peaks, duration, count):
    pico, rest = started(board, part, overrides, seed=2)
    loads = hardest_choppers(random.Random(count), count, boards.load(board).channels[channel], level, peaks)
    rest |= {"vm": 0.4 * (level < 0)}
    assert [load for load in loads if cuts(pico, rest, {channel: load}, duration)] == []


@pytest.mark.parametrize(("between_two_ticks", "is_cut"), [(0.034, True), (0, False)], ids=["unbroken", "broken"])
def test_a_break_counts_while_the_current_hovers_at_the_level(between_two_ticks, is_cut):
    """The engine's filtered current is then still past the level, though no fresh sample is."""
    pico, _ = started("pico_1s", "S-82A1AAC", {"tdiov1": 0.004})
    for vini in (0.03475, 0.034):
        pico.set({"vini": vini})
        pico.run(1000)
    pico.set({"vini": between_two_ticks}, pico.until_next_tick_us() + 70)
    pico.set({"vini": 0.034}, pico.until_next_tick_us() + 170)
    assert bool(pico.run(3000)) == is_cut


@pytest.mark.slow
@pytest.mark.parametrize(
    ("board", "part", "overrides", "channel", "shape"),
    [
        ("pico_1s", "S-82A1AAC", {"tdiov1": 0.004}, "vini", (0.0633803, 12000, 0.6678617, 0.0318008)),
        ("pico_5s", "S-8253DAI", {}, "vm", (1.0801245, 4000, 0.7536825, 0)),
    ],
)
def test_a_load_in_step_with_the_tick_passes_wherever_the_drift_has_got_to(board, part, overrides, channel, shape):
    """Its troughs fit between two ordinary samples, so only the watch for a trough is sure to see them."""
    (pico, rest), pick = started(board, part, overrides, seed=2), random.Random(1)
    loads = [Chopped(*shape, pick.uniform(0, 1000)) for _ in range(400)]
    assert [load for load in loads if cuts(pico, rest, {channel: load}, 10_000)] == []


@pytest.mark.parametrize(
    ("board", "part", "channel", "lowest", "peak", "window"),
    [
        ("pico_1s", "S-82A1AAC", "vini", 0.035, 0.17, (12_800, 19_200)),
        ("pico_5s", "S-8253DAI", "vm", 0.505, 1.15, (890, 1400)),
    ],
)
def test_a_chopped_load_that_stays_above_a_level_is_cut_on_time(board, part, channel, lowest, peak, window):
    """Its troughs are 5 counts above the level. Nearer to it, the ADC's noise can read as a break."""
    pico, rest = started(board, part, seed=3)
    pick = random.Random(3)
    for _ in range(40):
        load = Chopped(peak, pick.uniform(1000, 50_000), pick.uniform(0.1, 0.9), lowest, pick.uniform(0, 1000))
        found = cuts(pico, rest, {"vm": 3.4} | {channel: load}, window[1], phase=pick.uniform(0, 250))
        assert found and found[0] >= window[0], load


@pytest.mark.parametrize(("board", "cells"), first_is_quick(("pico_1s", 1), ("pico_10s", 10)))
def test_ripple_neither_hides_a_cell_60_mv_over_vcu_nor_trips_one_60_mv_under(board, cells):
    part, vcu, delay = ("S-82A1AAC", 4.425, {"tcu": 0.1}) if cells == 1 else ("S-8209AAA", 4.1, {})
    pico, rest = started(board, part, delay, seed=4, cells=cells)
    for hertz in (4000, 8010, 20_000, 30_000, 49_000):
        assert cuts(pico, rest, {"cell1": Ripple(vcu - 0.06, 0.1, hertz)}, 120_000) == [], hertz
        assert cuts(pico, rest, {"cell1": Ripple(vcu + 0.06, 0.1, hertz)}, 120_000) == [pytest.approx(1e5, abs=5000)]
        pico.set(rest)
        pico.run(10_000)


@pytest.mark.rp2040
@pytest.mark.parametrize(
    ("board", "part", "inputs", "agreement"),
    [
        ("pico_1s", "S-82A1AAC", {"vini": 0.19, "vm": 3.4}, 10),
        ("pico_5s", "S-8253DAI", {"vm": Chopped(1.1, 8000, 0.5, 0.6)}, 60),
        ("pico_1s", "S-82A1AAC", {"vini": Chopped(0.1, 4000, 0.7)}, 0),
        ("pico_5s", "S-8245BAB", {"cell2": 5.3}, 2500),  # the two scans are not in step
    ],
)
def test_the_tick_under_cpython_agrees_with_the_emulator(board, part, inputs, agreement):
    pico, rest = started(board, part)
    bench = Bench(board, part).started()
    bench.repl(STOP_THE_DRIFT)
    pico.period_us = [250]  # the tick goes on writing to the old list
    cell_samples = []
    bench.rig.front_end.on_sample = lambda name: name == "cell1" and cell_samples.append(bench.mark())
    bench.run(3000)
    for phase in (30, 130, 230)[: 1 if "cell2" in inputs else 3]:
        bench.run(12_000, **rest)
        bench.run((cell_samples[-1] - FIRST_CELL_SAMPLE_US + phase - bench.mark()) % 250)
        emulated = [time for time, _, on in bench.run(20_000, **inputs) if not on]
        assert cuts(pico, rest, inputs, 20_000, phase=phase) == pytest.approx(emulated, abs=agreement), phase
        assert pico.statuses == bench.chip.scratch[0] & 0xFFFF


def test_an_open_tap_is_a_sensor_fault_within_four_scans_and_1_ms_at_any_phase():
    scan_us = 9 * 250  # five cells, VM's coarse range, the rail and two check channels
    for phase in range(0, scan_us, 170):
        pico, _ = started("pico_5s", "S-8209AAA", cells=5)
        pico.run(phase)
        pico.set({"cell2": 4.6, "cell3": 2.4})
        assert len(pico.run(4 * scan_us + 1000)) == 2, phase
