"""An ADC that differs from its description gives a fault with a cause. It never locks the board up."""

import pytest

from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.host_board import HostBoard
from support import first_is_quick
from support.board import Bench
from support.esp32 import Esp32Bench

ON, OFF = (True, True), (False, False)
REST = {"cell1": 3.5, "vini": 0, "vm": 0}


def started(part="S-82A1AAC", board="pico_1s", overrides=None, **inputs):
    pico = HostBoard(boards.load(board), Settings(part, None, overrides))
    pico.set(REST | inputs)
    pico.run(20_000)
    assert pico.gates == ON
    return pico


@pytest.mark.parametrize(
    "load", first_is_quick({"vini": 0.3, "vm": 3.4}, {"vini": 0.05, "vm": 0.1}, {}), ids=["short", "overload", "rest"]
)
def test_an_adc_that_falls_silent_at_any_moment_turns_both_gates_off_within_three_ticks(load):
    for delay_us in range(0, 1300, 13):
        pico = started(overrides={"tdiov1": 0.001})  # so that the ticks that watch for a trough are met too
        pico.set(load)
        pico.call_after(delay_us, lambda pico=pico: setattr(pico.chip.converter, "is_silent", True))
        pico.run(delay_us + 750)
        assert pico.gates == OFF, delay_us


def test_a_fifo_that_stays_empty_hides_neither_an_overload_nor_a_short():
    for load, latest_us in (({"vini": 0.05, "vm": 0.1}, 20_800), ({"vini": 0.3, "vm": 3.4}, 600)):
        pico = started()
        pico.chip.converter.has_dead_fifo = True
        pico.set(load)
        assert any(gate == "do" and not on for _, gate, on in pico.run(latest_us))


def test_a_silent_adc_blows_no_fuse_with_the_last_reading_that_it_gave():
    pico = started("S-8244AAA", "pico_5s", {"tcu": 0.05}, cell1=4.6, cell2=3.9, cell3=3.9, cell4=3.9)
    pico.chip.converter.is_silent = True
    pico.run(100_000)
    assert not any(name == "fuse" for _, name, _ in pico.edges) and pico.gates == OFF


@pytest.mark.rp2040
@pytest.mark.parametrize("from_the_start", [False, True])
def test_with_a_silent_adc_the_repl_answers_and_names_the_cause(from_the_start):
    bench = Bench("pico_1s", "S-82A1AAC")
    if not from_the_start:
        bench.started()
    bench.rig.converter.is_silent = True
    bench.run(1000 if bench.gates == ON else 300_000)
    assert bench.gates == OFF
    status = bench.ask("cellwarden.status()")
    assert not status["protecting"] and "the ADC does not finish its conversions" in status["reasons"][0]
    bench.rig.converter.is_silent = False  # the remedy
    bench.soft_reset()
    assert bench.chip.run_until(lambda: bench.gates == ON, 1.5e6)


@pytest.mark.rp2040
@pytest.mark.parametrize(("fault", "cause"), [("converts", "does not begin"), ("finishes", "does not finish")])
def test_an_esp32_whose_converter_never_converts_does_not_start(fault, cause):
    bench = Esp32Bench("esp32_1s", "S-82A1AAC")
    setattr(bench.rig.registers, fault, False)
    assert cause in bench.ask("cellwarden.status()")["reasons"][0]
    assert bench.edges_since(0) == []
