"""The RP2040's tick cuts a short within the datasheet's window, though that is narrower than a tick."""

import pytest

from cellwarden import supervisor
from cellwarden_tools.emulator.converter import Variant
from support import MONITOR

ON = (True, True)
SHORT = {"vini": 0.3, "vm": 3.4}
EARLIEST_US, LATEST_US = 196, 364  # the S-82A1A's 280 us, and 30 % either way


def cuts(pico, steps, phase=0, duration=1500):
    """Apply inputs at times that count from this phase of a tick. Gives when which gate went off."""
    wait = pico.until_next_tick_us() + phase
    for time, inputs in steps.items():
        pico.call_after(wait + time, lambda inputs=inputs: pico.set(inputs))
    return [(time - wait, gate) for time, gate, on in pico.run(wait + duration) if not on]


def recover(pico):
    pico.set(pico.rest)
    pico.run(1000 if pico.gates == ON else 6000)
    assert pico.gates == ON


@pytest.mark.parametrize("variant", [Variant(), Variant(True, 8, False)], ids=["usual", "other"])
@pytest.mark.parametrize(
    ("board", "part", "short", "window", "gates"),
    [
        ("pico_1s", "S-82A1AAC", SHORT, (EARLIEST_US, LATEST_US), ["do"]),
        ("pico_5s", "S-8253DAA", {"vm": 1.6}, (220, 380), ["do", "co"]),
    ],
)
def test_at_any_phase_a_short_is_cut_in_its_window_and_a_spike_passes(
    flash, board, part, short, window, gates, variant
):
    pico = flash(board, part, variant=variant).boot()
    for phase in range(0, 250, 25):
        assert cuts(pico, {0: short, 150: pico.rest}, phase, 750) == [], phase
        found = cuts(pico, {0: short}, phase)
        assert [gate for _, gate in found] == gates and window[0] <= found[0][0] <= window[1], phase
        assert pico.events()[-1].tripped == ["short_circuit"]
        recover(pico)


def test_a_delay_of_several_ticks_is_kept_and_a_break_between_two_ticks_restarts_it(flash):
    pico = flash("pico_1s", "S-82A1AAH").boot()  # 530 us
    short = {"vini": 0.5, "vm": 3.4}
    for phase in range(0, 250, 50):
        ((time, _),) = cuts(pico, {0: short}, phase)
        assert 371 <= time <= 689, phase
        recover(pico)
    ((time, _),) = cuts(pico, {0: short, 180: pico.rest, 280: short}, phase=150)
    assert 371 <= time - 280 <= 689


def test_a_short_on_top_of_an_overload_has_no_delay_of_its_own(flash):
    """The S-82A1A times a short from when the current passed the first level."""
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.set({"vini": 0.05, "vm": 3.4})
    pico.run(2000)
    ((time, _),) = cuts(pico, {0: SHORT}, phase=190)
    assert 0 < time < EARLIEST_US


def test_a_short_after_a_break_in_an_overload_has_its_whole_delay(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.set({"vini": 0.05, "vm": 3.4})
    pico.run(2000)
    ((time, _),) = cuts(pico, {-100: pico.rest, 0: SHORT}, phase=190)
    assert EARLIEST_US <= time <= LATEST_US


def test_a_short_is_ignored_while_the_cell_is_above_vcu(flash):
    pico = flash("pico_1s", "S-82A1AAC")
    pico.set({"cell1": 4.5})
    assert cuts(pico.boot(), {0: {"vini": 0.2}}) == [] and pico.gates == (False, True)
    assert [gate for _, gate in cuts(pico, {0: {"cell1": 4.4, "vm": 0.2}}, duration=2000)] == ["do"]


def test_vm_across_open_fets_does_not_count_towards_a_short(flash):
    """With DO off any load lifts VM, which is where this part senses its current. A slow tick turns DO on late."""
    pico = flash("pico_5s", "S-8253DAA", hertz=48_000_000).boot()
    supervisor.hold(True)
    pico.run(1000)
    pico.set({"vm": 1.6})
    pico.run(1000)
    supervisor.hold(False)
    on_at, off_at = (time for time, gate, _ in pico.run(2000) if gate == "do")
    assert 220 <= off_at - on_at <= 380


def test_a_short_stays_cut_while_the_engine_is_busy_with_the_cells(flash):
    pico = flash("pico_5s", "S-8209AAA", 3, MONITOR).boot()
    for phase in range(0, 1750, 125):
        known = len(pico.edges)
        cuts(pico, {0: {"cell2": 4.2}, 1500 + phase: {"vini": 0.5, "vm": 10}}, duration=3000 + phase)
        assert [on for _, name, on in pico.edges[known:] if name == "do"] == [False], phase
        recover(pico)


def test_without_a_short_a_busy_engine_cuts_no_gate_of_its_own_accord(flash):
    pico = flash("pico_5s", "S-8209AAA", 3, MONITOR | {"tdet": 0.01, "trel": 0.01}).boot()
    assert [gate for _, gate in cuts(pico, {0: {"cell2": 4.2}}, duration=20_000)] == ["co"]


def test_a_short_is_one_event_with_the_samples_that_led_to_it(flash):
    pico = flash("pico_1s", "S-82A1AAC").boot()
    pico.on_edge = lambda name: pico.set({"vini": 0})  # as the FET opens
    cuts(pico, {0: SHORT}, phase=100, duration=5000)
    _, event = pico.events()
    assert (pico.gates, event.tripped, len(event.samples)) == ((True, False), ["short_circuit"], 60)
    assert event.readings["vini"] == pytest.approx(0.3, abs=0.001)
    assert event.samples[:40] == pytest.approx([0] * 40, abs=0.001)
    assert max(event.samples) == pytest.approx(0.3, abs=0.001)


def test_peaks_over_the_short_level_in_step_with_the_tick_do_not_keep_the_cell_unwatched(flash):
    pico = flash("pico_1s", "S-82A1AAC", None, {"tdl": 0.008}).boot()
    peaks = {time + into: inputs for time in range(0, 12_000, 250) for into, inputs in ((0, SHORT), (180, {"vini": 0}))}
    pico.set({"cell1": 2.5})
    ((time, _),) = cuts(pico, peaks, phase=180, duration=12_000)
    assert time == pytest.approx(8000, rel=0.2) and "overdischarge" in pico.status().status
