"""`selftest` agrees with what the rig sees from outside, fails when it should, and leaves a board as it was."""

import io
import json
import shutil
import sys
from dataclasses import replace
from itertools import pairwise
from statistics import mean

import pytest
from mpremote.transport_serial import SerialTransport

from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.adc import RealisticAdc
from cellwarden_tools.link.connection import Connection
from cellwarden_tools.selftest import checks, esp32, pico, report
from cellwarden_tools.selftest.checks import not_checked, span, within
from cellwarden_tools.selftest.run import Outcome, run
from cellwarden_tools.selftest.visit import Visit
from cellwarden_tools.toolchain import firmware
from support import ROOT
from support.board import Bench, has_radio
from support.esp32 import Esp32Bench
from support.link import served

emulated = pytest.mark.rp2040
CURRENT_GPIO, DO_GPIO = 26, 22


def stock(**options):
    """A dev board with nothing but MicroPython."""
    return Bench("pico_bare", "S-82A1AAC", change_files=dict.clear, **options)


def outcome_of(bench, *steps, tell=lambda stage: None):
    with served(bench) as server, Connection(server.url) as link:
        outcome = run(Visit(link), tell, list(steps))
    return {check.name: check for check in outcome.checks}


def files_of(bench):
    volume = bench.chip.file_system()
    return {
        f"{folder}/{name}": bench.chip.read_file(f"{folder}/{name}")
        for folder, _, names in volume.walk("/")
        for name in names
    }


def protects_again(bench):
    bench.run(1e6)
    status = bench.ask("cellwarden.status()")
    return (
        status["protecting"]
        and status["part"] == "S-82A1AAB"
        and not any("watchdog" in note for note in status["notes"])
    )


class Outside:
    """What the rig sees: each cut of a pulse of current, and each drop of the gate without one."""

    def __init__(self, bench):
        self.cuts, self.drops, self._rose, self._fed = [], [], None, 0.0
        self._chip = chip = bench.chip
        chip.mcu.gpio[CURRENT_GPIO].add_listener(self._current_moved)
        chip.mcu.gpio[DO_GPIO].add_listener(self._gate_moved)
        chip.watch_dead_man(lambda: setattr(self, "_fed", chip.now_us))

    def _current_moved(self, state, _last):
        self._rose = self._chip.now_us if state.name == "HIGH" else None

    def _gate_moved(self, state, last):
        if (last.name, state.name) == ("HIGH", "LOW"):
            if self._rose is None:
                self.drops.append(self._chip.now_us - self._fed)
            else:
                self.cuts.append(self._chip.now_us - self._rose)


@emulated
def test_its_figures_agree_with_the_rigs_and_the_board_is_left_as_it_was(cli, tmp_path):
    bench = Bench("pico_bare", "S-82A1AAB", flash_divider=2)
    before, outside = files_of(bench), Outside(bench)
    with served(bench) as server:
        status, printed, progress = cli("selftest", "--port", server.url, "--json", "--report", tmp_path / "report.md")
    result = json.loads(printed)
    assert (status, result["chip"], result["emulated"]) == (0, "rp2040", True) and "7 of 7" in progress
    assert all(check["pass"] is True for check in result["checks"])
    measured = {check["name"]: check["measured"] for check in result["checks"]}
    for name, cuts in (
        ("short_cut_us", outside.cuts[:25]),
        ("short_cut_interrupts_off_us", outside.cuts[25:50]),
        ("overcurrent_cut_us", outside.cuts[50:53]),
    ):
        assert measured[name] == pytest.approx([min(cuts), max(cuts)], abs=10), name
    dead_man = [drop for drop in outside.drops if drop > 450][-1]  # the firmware itself may drop a gate before that
    assert measured["dead_man_us"] == pytest.approx(dead_man, abs=10)
    assert "tick_beside_second_core_us" in [each["name"] for each in result["not_checked"]]

    written = (tmp_path / "report.md").read_text("utf-8")
    assert "EMULATED" in written.splitlines()[0] and "Stepping" in written and result["micropython"] in written
    assert server.url not in written and str(tmp_path) not in written
    assert protects_again(bench) and files_of(bench) == before


@emulated
def test_its_time_for_a_tick_agrees_with_the_length_of_the_interrupts():
    from cellwarden_tools.emulator.profile import busy_per_tick, interrupts

    bench, seen = stock(), []
    with (
        served(bench, lambda duration_us: seen.extend(interrupts(bench.chip, duration_us))) as server,
        Connection(server.url) as link,
        Visit(link) as visit,
    ):
        visit.start_firmware()
        visit.call("await_gates")
        checks = pico.tick(visit)
        next(checks)  # the rate, for which the tick is paused
        visit.call("await_gates")
        first = len(seen)
        inside, found = next(checks).measured, seen[first:]
    assert inside["mean"] == pytest.approx(mean(busy_per_tick(found)), abs=10)
    assert inside["worst"] == pytest.approx(max(busy_per_tick(found)), abs=10)
    assert inside["longest_gap"] == pytest.approx(max(b[0] - a[0] for a, b in pairwise(found)), abs=10)


@emulated
def test_it_passes_on_an_rp2350s_layout_with_only_stock_micropython(cli):
    from cellwarden_tools.emulator.converter import Variant

    bench = stock(chip="rp2350", variant=Variant(first_sample_at_once=True, fifo_depth=8, ready_in_a_free_run=False))
    with served(bench) as server:
        status, printed, _ = cli("selftest", "--port", server.url)
    lines = {line.split()[1]: line.split()[2] for line in printed.splitlines() if line.startswith("pass")}
    assert status == 0 and printed.startswith("EMULATED RP2350"), printed
    assert (lines["adc_fifo_depth"], lines["adc_ready_in_free_run"]) == ("8", "no") and int(
        lines["adc_first_sample_us"]
    ) < 9
    assert files_of(bench) == {}


@emulated
def test_an_esp32s_stand_in_gives_back_the_times_that_it_was_built_with():
    bench = Esp32Bench("esp32_bare", "S-82A1AAB")
    found = outcome_of(bench, *esp32.STEPS)
    assert [check for check in found.values() if check.passed is False] == []
    assert found["adc_conversion_us"].measured == pytest.approx(10, abs=10)
    assert found["trip_after_soft_reset"].passed and found["short_cut_us"].passed is None
    assert {"dispatch_us", "longest_collection_us", "overcurrent_cut_us", "gates_back_ms"} <= found.keys()


@emulated
def test_the_tick_is_measured_beside_the_radios_driver():
    if not has_radio():
        pytest.skip("the image is not a Pico W's")
    from rp2040py.external.cyw43 import Cyw43439

    bench = stock()
    Cyw43439().attach(bench.chip.mcu)
    with served(bench) as server, Connection(server.url) as link, Visit(link) as visit:
        visit.start_firmware()
        found = visit.call("ticks_beside", "radio", 20_000)
    assert 15 < found["mean"] < 60 and found["stalls"] == 0


# Broken chips.


def slow_adc(bench):
    bench.rig.converter.conversion_ns = 8000


def shallow_fifo(bench):
    bench.rig.converter._variant = replace(bench.rig.converter._variant, fifo_depth=2)


def noisy_adc(bench):
    adc = bench.rig.front_end.adc = RealisticAdc(bench.rig.board, 1)
    adc.convert = lambda position: min(max(round(adc._random.gauss(position, 12)), 0), 4095)


def leaking_inputs(bench):
    """Each sample keeps a hundredth of the one before."""
    adc, last = bench.rig.front_end.adc, [0]

    def convert(position):
        last[0] = round(0.99 * position + 0.01 * last[0])
        return last[0]

    adc.convert = convert


def no_non_maskable_interrupt(bench):
    del bench.chip.mcu.timer._check_interrupts  # rp2040py's own never raises it


def forgetful_watchdog(bench):
    reset = bench.chip.on_reset

    def forget():
        reset()
        for offset in range(0x0C, 0x1C, 4):
            bench.chip.mcu.watchdog.write_uint32(offset, 0)

    bench.chip.on_reset = forget


@emulated
@pytest.mark.parametrize(
    ("fault", "step", "failing"),
    [
        (slow_adc, pico.adc, "adc_conversion_us adc_first_sample_us"),
        (shallow_fifo, pico.adc, "adc_fifo_depth"),
        (noisy_adc, pico.adc, "adc_noise_counts"),
        (leaking_inputs, pico.adc, "adc_crosstalk_counts"),
        (no_non_maskable_interrupt, pico.shorts, "short_cut_interrupts_off_us"),
        (forgetful_watchdog, checks.resets, "trip_after_watchdog_reset"),
    ],
)
def test_a_broken_chip_is_caught(fault, step, failing):
    bench = stock()
    fault(bench)
    assert [name for name, check in outcome_of(bench, step).items() if check.passed is False] == failing.split()


@emulated
@pytest.mark.parametrize(
    ("module", "right", "wrong", "step", "failing"),
    [
        ("port.py", "[port_layout.DROP_GATES]\n", "[0xA042]\n", pico.dead_man, "dead_man_us"),
        ("tick.py", "TICK_US + drift_us if", "TICK_US + 60 if", pico.tick, "tick_hz"),
        ("tick.py", "return int(_time_short(port))", "return 0", pico.shorts, "short_cut_us"),
        ("tick.py", "+ sensing[layout.SENSING_SHORT_DELAY_US]", "+ 20", pico.shorts, "spikes_cut"),
        ("port.py", "self._start_dead_man()", "raise OSError('no PIO')", pico.adc, "start"),
    ],
    ids=["dead-man never drops", "slow", "short left to the engine", "short cut at once", "no start"],
)
def test_a_broken_build_is_caught(tmp_path, monkeypatch, module, right, wrong, step, failing):
    copy = shutil.copytree(firmware.PACKAGE, tmp_path / "cellwarden")
    shutil.copy(ROOT / "firmware" / "boot.py", tmp_path)
    path = copy / "ports" / "rp2" / module
    assert path.read_text().count(right) == 1
    path.write_text(path.read_text().replace(right, wrong))
    if failing == "dead_man_us":  # the tick writes that instruction again and again
        tick = path.with_name("tick.py")
        tick.write_text(tick.read_text().replace("] = port_layout.DROP_GATES", "] = 0xA042"))
    monkeypatch.setattr(firmware, "PACKAGE", copy)
    assert outcome_of(stock(), step)[failing].passed is False


# Safe to run.


@emulated
def test_a_board_in_its_circuit_is_refused_and_no_gate_is_touched(cli, monkeypatch):
    bench = Bench("pico_1s", "S-82A1AAB", inputs={"cell1": 4.6}).started()
    bench.repl("cellwarden.off()")
    mark = bench.mark()
    with served(bench) as server:
        monkeypatch.setattr(sys, "stdin", io.StringIO(""))
        status, _, errors = cli("selftest", "--port", server.url)
        assert status == 2 and "flashed for a front end" in errors and "--yes" in errors
        status, _, errors = cli("selftest", "--port", server.url, "--yes")
    assert status == 2 and "something is attached to GPIO 26, 27" in errors
    assert protects_again(bench) and bench.edges_since(mark) == []
    assert "held off by off()" in " ".join(bench.ask("cellwarden.status()")["reasons"])


@emulated
def test_a_board_that_is_flashed_for_a_front_end_but_out_of_its_circuit_is_tested_after_a_yes(cli, monkeypatch):
    flashed = build.tree(boards.load("pico_1s"), Settings("S-82A1AAB"))
    bench = Bench("pico_bare", "S-82A1AAB", change_files=lambda files: (files.clear(), files.update(flashed)))
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    monkeypatch.setattr(pico, "STEPS", [pico.adc, checks.resets])
    with served(bench) as server:
        status, printed, _ = cli("selftest", "--port", server.url)
    assert status == 0 and "0 failed, 2 not checked" in printed


@emulated
@pytest.mark.parametrize("level", [False, True])
def test_a_gate_pin_that_is_held_either_way_is_refused(cli, level):
    bench = Bench("pico_bare", "S-82A1AAB")
    bench.chip.mcu.gpio[DO_GPIO].set_input_value(level)
    with served(bench) as server:
        status, _, errors = cli("selftest", "--port", server.url)
    assert status == 2 and "attached to GPIO 22," in errors and protects_again(bench)


@emulated
@pytest.mark.parametrize("after_us", [600_000, 1_500_000, 3_300_000])
@pytest.mark.parametrize("mishap", ["Ctrl-C", "cable"])
def test_after_a_mishap_at_any_stage_the_files_are_as_they_were_and_protection_starts_again(
    cli, monkeypatch, mishap, after_us
):
    bench = Bench("pico_bare", "S-82A1AAB")
    before, follow, happened = files_of(bench), SerialTransport.follow, []

    def follow_until_the_mishap(transport, *arguments, **options):
        if bench.mark() > after_us and not happened:
            happened.append(True)
            if mishap == "Ctrl-C":
                raise KeyboardInterrupt
            server.unplug()
        return follow(transport, *arguments, **options)

    monkeypatch.setattr(SerialTransport, "follow", follow_until_the_mishap)
    with served(bench) as server:
        status, _, _ = cli("selftest", "--port", server.url)
    assert status == (130 if mishap == "Ctrl-C" else 2)
    if mishap == "cable":
        bench.chip.run_until(lambda: bench.chip.watchdog_resets, 17e6, 50_000)
    assert protects_again(bench) and files_of(bench) == before


# The wording.


def test_a_failure_says_what_it_means_and_what_was_left_out_is_not_counted_as_passed():
    made = [
        within("a_us", [200, 400], 196, 364, "It is late."),
        within("b", span([1, None]), 0, 9, "No cut."),
        not_checked("c", "why"),
    ]
    outcome = Outcome("rp2040", "B2", "A | board", "1.28.0", "0.1.0", False, made)
    assert report.headline(outcome) == "RP2040 (B2), MicroPython 1.28.0"
    assert report.verdict(outcome)[:3] == ["a_us: It is late.", "b: No cut.", "0 passed, 2 failed, 1 not checked."]
    assert [check["pass"] for check in report.as_json(outcome)["checks"]] == [False, False]
    assert "| FAIL | a_us | 200 to 400 | 196 to 364 |" in report.as_markdown(outcome)


def test_a_report_never_replaces_a_file(cli, tmp_path):
    (tmp_path / "mine.md").write_text("mine")
    assert cli("selftest", "--report", tmp_path / "mine.md")[0] == 2 and (tmp_path / "mine.md").read_text() == "mine"
    assert "there is no folder" in cli("selftest", "--report", tmp_path / "no" / "report.md")[2]
