"""A chopped current is judged by its mean: on exact inputs, and by each port's tick under CPython."""

import random

import pytest

from cellwarden.board import layout
from cellwarden.settings import Settings
from cellwarden_tools import Protector
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.adc import RealisticAdc
from cellwarden_tools.emulator.host_board import HostBoard
from cellwarden_tools.emulator.waveforms import Chopped
from support import first_is_quick

LEVEL, DELAY_US = 0.050, 320_000  # PACK's, from `docs/families/pack.md`
IN_STEP = [20_000, 4000, 8000, 16_000, 40_000, 48_000, 1e6 / 49, 2000, 1000]  # with the tick, or with its samples
ESP32_IN_STEP = [hertz for hertz in IN_STEP if hertz % 1000 == 0]


class NoisyAdc(RealisticAdc):
    """Noise and wide codes, as after a perfect calibration."""

    def position(self, channel, volts):
        return super(RealisticAdc, self).position(channel, volts)


def started(board, settings, **inputs):
    board = boards.load(board)
    model = HostBoard(board, settings, None, NoisyAdc(board, 1)) if board.port == "rp2" else HostBoard(board, settings)
    model.set(settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(settings.cells)} | inputs)
    model.run(30_000)
    return model


def chop(model, mean, hertz, duty, start_us=0):
    model.set({"vini": Chopped(mean / duty, hertz, duty, 0, start_us), "vm": 0})


def first_cut(model, longest_us):
    for _ in range(int(longest_us // 20_000)):
        if edges := model.run(20_000):
            return edges[0][1]
    return None


def loads(frequencies, seed):
    """Frequencies, each with a share of its range of duties and a phase."""
    pick = random.Random(seed)
    every = [*frequencies, 10, 50_000, *(10 ** pick.uniform(1, 4.7) for _ in range(3))]
    return first_is_quick(*((hertz, pick.random(), pick.uniform(0, 1000)) for hertz in every))


@pytest.mark.parametrize(("hertz", "share", "start_us"), loads(IN_STEP, 1))
def test_a_pico_cuts_a_mean_of_one_and_a_half_levels_within_three_delays(hertz, share, start_us):
    pico = started("pico_5s", Settings("PACK-NMC"))
    chop(pico, 1.5 * LEVEL, hertz, 0.1 + 0.85 * share, start_us)
    assert first_cut(pico, 3 * DELAY_US) == "do"


def cuts_narrow_pulses_on_time(hertz, start_us):
    pico = started("pico_5s", Settings("PACK-NMC"))
    chop(pico, 1.5 * LEVEL, hertz, 0.12, start_us)
    return first_cut(pico, 3 * DELAY_US) == "do"


@pytest.mark.slow
def test_a_pico_cuts_narrow_pulses_at_the_ticks_rate_on_time_at_every_phase():
    assert [start_us for start_us in range(0, 250, 8) if not cuts_narrow_pulses_on_time(4000, start_us)] == []


@pytest.mark.slow
def test_late_cuts_just_beside_the_ticks_rate_do_not_grow_in_number():
    """There one of the tick's drifts holds the samples still. The aim is none: see `measurements.md`."""
    assert len([hertz for hertz in range(3900, 4101, 10) if not cuts_narrow_pulses_on_time(hertz, 0)]) <= 1


@pytest.mark.parametrize(("hertz", "share", "start_us"), loads(IN_STEP[:3], 2))
def test_a_pico_passes_a_mean_under_the_level_with_peaks_under_the_second(hertz, share, start_us):
    pico = started("pico_5s", Settings("PACK-NMC"))
    chop(pico, 0.98 * LEVEL, hertz, 0.5 + 0.45 * share, start_us)
    assert first_cut(pico, 4 * DELAY_US) is None


@pytest.mark.parametrize("hertz", first_is_quick(*ESP32_IN_STEP[1:4]))
@pytest.mark.parametrize(("levels", "duty", "gate"), [(1.5, 0.4, "do"), (0.9, 0.5, None)])
def test_an_esp32_sees_the_mean_of_a_load_at_a_round_frequency(hertz, levels, duty, gate):
    esp32 = started("esp32_5s", Settings("PACK-NMC"))
    chop(esp32, levels * LEVEL, hertz, duty, 30)
    assert first_cut(esp32, 3 * DELAY_US) == gate


def test_frequent_stalls_do_not_hide_the_mean():
    pico, ticks_on = started("pico_5s", Settings("PACK-NMC")), 0
    chop(pico, 1.5 * LEVEL, 20_000, 0.8)
    while not pico.statuses:
        pico.run(10_000)
        ticks_on += 40
        assert ticks_on * 250 < 3 * DELAY_US
        pico.set({"vini": 0})
        pico.miss_ticks(4)
        pico.run(2000)
        pico.sensing[layout.SENSING_QUIET_US_LEFT] = 15_000  # a shorter quiet spell, to save time
        while not (pico.gates[1] or pico.statuses):
            pico.run(250)
        chop(pico, 1.5 * LEVEL, 20_000, 0.8)


def test_the_load_comes_back_after_a_chopped_overload_whatever_the_inputs_offset():
    pico = started("pico_5s", Settings("PACK-NMC"))
    chop(pico, 1.5 * LEVEL, 1000, 0.8)
    assert first_cut(pico, 3 * DELAY_US) == "do"
    pico.set({"vini": 0.009})
    assert [edge[1:] for edge in pico.run(1.1 * DELAY_US)] == [("do", True)]


def test_a_chopped_charge_is_cut_by_its_mean_too():
    pico = started("pico_5s", Settings("PACK-NMC"))
    chop(pico, 1.5 * -0.025, 8000, 0.6)
    assert first_cut(pico, 3 * DELAY_US) == "co"


def test_the_boards_guard_goes_by_the_mean():
    pico = started("pico_5s", Settings("S-8209AAD"))
    chop(pico, 2.5 * LEVEL, 20_000, 0.6)
    assert first_cut(pico, 600_000) == "do"


@pytest.mark.parametrize(("hertz", "duty"), first_is_quick((16_000, 0.9), (100, 0.9), (1000, 0.3), (20_000, 0.5)))
def test_a_cold_pack_keeps_co_on_under_a_chopped_load_and_not_without_it(hertz, duty):
    pico = started("pico_5s", Settings("PACK-NMC"), th=0.22)  # -5 C
    chop(pico, 0.045 * duty, hertz, duty)
    assert [edge[1:] for edge in pico.run(200_000)] == [("co", True)]
    pico.set({"vini": 0})
    assert [edge[1:] for edge in pico.run(160_000)] == [("co", False)]


@pytest.mark.parametrize("on", ["cpython", pytest.param("micropython", marks=pytest.mark.micropython)])
@pytest.mark.parametrize(
    ("hertz", "duty", "levels", "is_cut"),
    [(10, 0.8, 1.5, True), (100, 0.4, 1.5, True), (10, 0.5, 0.99, False), (100, 0.9, 0.99, False)],
)
def test_the_exact_logic_judges_the_mean_alike(on, hertz, duty, levels, is_cut):
    with Protector("PACK-NMC", on=on) as p:
        while p.do and p.time < (3 if is_cut else 6) * DELAY_US / 1e6:
            for vini, share in ((levels * LEVEL / duty, duty), (0, 1 - duty)):
                p.set(vini=vini, vm=14 * (not p.do))
                p.advance(share / hertz)
        assert any(entry.status == ("discharge_overcurrent_1",) for entry in p.timeline) == is_cut


def test_retries_into_a_loads_capacitor_do_not_let_an_overload_through():
    """It is so large that VM never shows the load."""
    p, seconds_on = Protector("PACK-NMC"), 0
    for _ in range(2000):
        p.set(vini=1.5 * LEVEL * p.do, vm=0)
        seconds_on += 0.002 * p.do
        p.advance(0.002)
    assert 0.5 < 1.5 * seconds_on / p.time < 1
