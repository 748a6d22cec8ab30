"""What the RP2040's tick makes of the current, against "Chopped loads and ripple" in `docs/safety.md`."""

import pytest

from cellwarden_tools.emulator.converter import Variant
from cellwarden_tools.emulator.waveforms import Chopped

ON, OFF = (True, True), (False, False)
QUICK = {"tdiov1": 0.004, "tciov": 0.004}
either_way = pytest.mark.parametrize(("peak", "vm", "gate"), [(0.1, 3.4, "do"), (-0.1, -0.5, "co")])


@pytest.mark.parametrize("peak", [0.1, -0.1])
@pytest.mark.parametrize("variant", [Variant(), Variant(True, 8, False)], ids=["usual", "other"])
def test_a_chopped_load_passes_even_if_it_is_in_step_with_the_samples(flash, peak, variant):
    pico = flash("pico_1s", "S-82A1AAC", None, QUICK, variant=variant).boot()
    for hertz, duty in ((1000, 0.75), (4000, 0.75), (20_000, 0.65), (1e6 / 49, 0.65)):
        for start_us in (0, 17, 34):
            pico.set({"vini": Chopped(peak, hertz, duty, 0, start_us)})
            assert pico.run(6000) == [], (hertz, start_us)


@either_way
def test_a_chopped_load_that_stays_past_the_level_is_cut_on_time(flash, peak, vm, gate):
    pico = flash("pico_1s", "S-82A1AAC", None, QUICK).boot()
    pico.set({"vini": Chopped(peak, 7000, 0.5, 0.4 * peak), "vm": vm})
    assert pico.run(6000) == [(pytest.approx(4000, rel=0.2), gate, False)]


def test_code_that_uses_the_adc_does_not_have_its_readings_taken_for_a_break_in_the_load(flash):
    pico = flash("pico_1s", "S-82A1AAC", None, QUICK).boot()
    pico.set({"vini": 0.15, "vm": 3.4})
    began = pico.now_us
    while pico.gates == ON and pico.now_us < began + 6000:
        pico.run(pico.until_next_tick_us() + 120)
        pico.machine.mem32[0x4004C000] = 3 << 12 | 4 | 1  # convert input 3 once, which is grounded
    assert pico.edges[-1][0] - began == pytest.approx(4000, rel=0.2) and pico.gates == (True, False)


@pytest.mark.parametrize("load", [{}, {"vini": 0.05, "vm": 3.4}, {"vini": 0.3, "vm": 3.4}], ids=str)
@pytest.mark.parametrize("delay_us", [330, 540])
def test_an_adc_that_stops_answering_turns_both_gates_off_within_three_ticks(flash, load, delay_us):
    pico = flash("pico_1s", "S-82A1AAC", None, {"tdiov1": 0.001}).boot()
    pico.run(pico.until_next_tick_us())
    pico.set(load)
    pico.call_after(delay_us, lambda: setattr(pico.converter, "is_silent", True))
    pico.run(delay_us + 750)
    assert pico.gates == OFF and "the ADC does not finish its conversions" in pico.status().reasons[0]


def test_the_last_result_of_a_silent_adc_is_not_taken_for_the_cell(flash):
    """It is VINI's, which on the cell's scale would be 1 V."""
    pico = flash("pico_1s", "S-82A1AAC", None, {"tdl": 0.008}).boot()
    pico.run(pico.until_next_tick_us() + 150)
    pico.converter.is_silent = True
    pico.run(12_000)
    assert pico.gates == OFF and pico.status().status == ["sensor_fault"]


def test_a_fifo_that_stays_empty_hides_neither_a_short_nor_an_overload(flash):
    for vini, latest_us in ((0.3, 364 + 250), (0.05, 5200)):
        pico = flash("pico_1s", "S-82A1AAC", None, QUICK).boot()
        pico.converter.has_dead_fifo = True
        pico.set({"vini": vini, "vm": 3.4})
        pico.run(latest_us)
        assert not pico.asserted["do"]


@pytest.mark.parametrize(
    ("part", "overrides", "hertz", "duration_us"),
    [("S-82A1AAC", {"vdiov1": 0.17}, 125_000_000, 200_000), ("BQ29700", {}, 48_000_000, 490_000)],
    ids=["sensed on VINI", "sensed on VM, with no time to spare"],
)
def test_the_charge_is_counted(flash, part, overrides, hertz, duration_us):
    pico = flash("pico_1s", part, None, overrides, hertz=hertz).boot()
    pico.set({"vini": 0.15, "vm": Chopped(0.05, 2000, 0.5)})  # 30 A, and work for the engine in every tick
    pico.run(duration_us)
    readings = pico.readings()
    assert readings.ah_in == 0 and readings.ah_out == pytest.approx(30 * duration_us / 3.6e9, abs=0.0003)


@pytest.mark.parametrize("megahertz", range(56, 76, 4))
def test_at_a_slow_clock_a_sample_from_before_the_watch_for_a_trough_hides_no_overload(flash, megahertz):
    pico = flash("pico_1s", "S-82A1AAC", hertz=megahertz * 1_000_000).boot()
    pico.set({"vini": Chopped(0.1, 1300, 0.5, 0.05), "vm": 3.4})  # even its troughs are past the level
    ((time, gate, _),) = pico.run(20_000)
    assert gate == "do" and time == pytest.approx(16_000, abs=600)
