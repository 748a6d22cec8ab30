"""The REPL's functions on the emulated RP2040."""

import pytest

from cellwarden.board import Board, layout
from cellwarden_tools.device import boards
from support.board import Bench, with_own_led

pytestmark = pytest.mark.rp2040


def refusal(bench, source):
    with pytest.raises(RuntimeError) as caught:
        bench.repl(source)
    return str(caught.value).strip().splitlines()[-1]


def test_status_readings_and_the_hold():
    bench = Bench("pico_5s", "S-8245BAB", None, {"power_down": False}, inputs={"cell3": 2.48, "vini": 0.01, "th": 0.67})
    text = bench.started().repl("print(cellwarden.status())")
    assert "overdischarge: cell 3 at 2.48" in text and "releases at 3.00 V, or at 2.50 V with a charger" in text
    assert "uncalibrated" in text
    readings = bench.ask("cellwarden.readings()")
    assert readings["cells"] == pytest.approx([3.5, 3.5, 2.48, 3.5, 3.5], abs=0.002)
    assert (readings["current"], readings["temp_c"]) == pytest.approx((-2, 45), abs=0.1)
    assert bench.repl("s = cellwarden.status()\nprint(s.do, s['co'], 'part' in s)") == "False True True"
    assert bench.repl("import sys\nprint([m for m in sys.modules if '.s8' in m])") == "[]"

    bench.repl("cellwarden.off()")
    assert bench.gates == (False, False)
    bench.repl("cellwarden.on()")
    assert bench.gates == (True, False)
    assert "refuses made-up inputs" in refusal(bench, "cellwarden.inputs(cell3=3.5)")


def test_events_keep_32_changes_the_samples_before_a_trip_and_the_time_across_wraps(started_pico):
    bench = started_pico
    bench.repl("from cellwarden import supervisor")
    bench.repl(f"supervisor.words[{layout.SENSING_UPTIME_SECONDS}] = 200 * 86400")
    # Stand the chip's own 32-bit microsecond counter, and the engine's clock, just before their wraps.
    bench.repl("supervisor.table[0] = (1 << 30) - 200000")
    bench.repl(f"supervisor.port.pause({layout.STALL_SLEEP})")
    bench.chip.mcu.timer._epoch_nanos = (bench.mark() + 400_000 - (1 << 32)) * 1000
    bench.repl("supervisor.port.resume()")
    bench.run(300_000)  # a quiet spell
    cuts = []
    for _ in range(20):
        bench.run(1000, vini=0.02)
        cuts.append(bench.mark() + bench.run(1000, vini=0.3, vm=3.5)[0][0])
        bench.run(6000, vini=0, vm=0)
    events = bench.ask("cellwarden.events()")
    assert [event["status"] for event in events] == [["short_circuit"], []] * 16
    times = [event["time_us"] for event in events[::2]]
    assert times[0] > 200 * 86400 * 10**6
    assert [time - times[0] for time in times] == pytest.approx([cut - cuts[4] for cut in cuts[4:]], abs=250)
    samples = events[-2]["samples"]
    assert len(samples) > 30 and samples == sorted(samples)
    assert (samples[-1], samples[-20]) == pytest.approx((0.3, 0.02), abs=0.001)
    # A tick's reading is the weakest of its five samples, which may still lie on the filter's rising edge.
    assert events[-2]["readings"]["vini"] == pytest.approx(min(samples[-5:]), abs=0.002)


def test_configure_checks_first_acts_between_ticks_and_keeps_a_trip(configured_pico):
    bench = configured_pico
    mark = bench.mark()
    assert "vcl" in refusal(bench, "cellwarden.configure(vcu=4.1)")
    assert "vshort" in refusal(bench, "cellwarden.configure(vshort=0.9)")
    assert "fuse" in refusal(bench, "cellwarden.configure('S-8244AAA', 1)")
    assert bench.ask("cellwarden.configure(vshort='100mV', tshort='530us')")["settings"]["vshort"] == pytest.approx(0.1)
    assert bench.edges_since(mark) == []
    (cut,) = bench.run(2000, vini=0.11, vm=3.5)
    assert 371 <= cut[0] <= 689
    bench.rig.set({"vini": 0})
    mark = bench.mark()
    bench.repl("cellwarden.configure('S-82A1AAB', vdl=2.6)\ncellwarden.save()")
    bench.soft_reset()
    status = bench.started().ask("cellwarden.status()")
    assert (status["part"], status["status"]) == ("S-82A1AAB", ["short_circuit"])
    assert bench.edges_since(mark, ["do"]) == []
    assert bench.ask("cellwarden.configure()")["overrides"] == {"vdl": 2.6}


def test_another_part_keeps_the_cells_and_no_change_drops_a_trip():
    bench = Bench("pico_5s", "S-8209AAA", 5, inputs={"cell5": 4.4}).started()
    assert bench.ask("cellwarden.configure('S-8209AAD')")["cells"] == 5
    assert "cells" in refusal(bench, "cellwarden.configure(cells=3)")
    assert "unwatched" in refusal(bench, "cellwarden.configure('S-8253DAA')")
    bench.run(20_000, cell5=4.2, vm=-0.5)
    assert bench.ask("cellwarden.configure('S-8245BAB')")["cells"] == 5
    bench.run(5000, ctlc=1, ctld=1, psi=0, th=0.5)
    assert "power_save is active" in refusal(bench, "cellwarden.configure('S-8209AAA')")
    assert bench.edges_since(0, ["co"]) == []


def test_sel_pins_choose_the_cells_and_both_high_keeps_the_fets_off():
    description = boards.load("pico_5s").description
    board = Board(description | {"inputs": description["inputs"] | {"sel1": 0, "sel2": 1}})
    bench = Bench(board, "S-8245BAB", inputs={"sel1": 1, "sel2": 1, "cell5": 0})
    assert "SEL1 and SEL2 are both high" in bench.repl("print(cellwarden.status())")
    assert bench.edges_since(0) == []
    bench.rig.set({"sel1": 0})
    bench.soft_reset()
    assert len(bench.started().ask("cellwarden.readings()")["cells"]) == 4
    assert bench.gates == (True, True)


def test_a_bare_board_takes_inputs_from_the_repl_and_shows_the_state_on_its_led():
    bench = Bench(with_own_led("pico_bare"), "S-8245BAB")
    bench.repl("time.sleep_ms(20)")
    assert bench.rig.asserted["led"]
    assert "cell9" in refusal(bench, "cellwarden.inputs(cell1=4.6, cell9=3)")
    bench.repl("cellwarden.inputs(current='-200A', vm=17)")
    assert "short_circuit" in bench.ask("cellwarden.status()")["status"]
    mark = bench.mark()
    bench.run(300_000)
    assert len(bench.edges_since(mark, ["led"])) == 3
    assert bench.ask("cellwarden.readings()")["cells"] == [3.5] * 5
    bench.repl("cellwarden.off()")
    assert not bench.rig.asserted["led"]


def test_help_has_a_line_for_each_function_and_an_example_that_runs():
    import cellwarden

    bench = Bench("pico_bare", "S-82A1AAC")
    lines = bench.repl("cellwarden.help()").splitlines()
    functions = [name for name, value in vars(cellwarden).items() if callable(value) and name[0] != "_"]
    assert sorted(line.partition("(")[0] for line in lines[::2]) == sorted(functions)
    for line, example in zip(lines[::2], lines[1::2], strict=True):
        assert example.strip().startswith("cellwarden." + line.partition("(")[0])
        bench.repl(example.strip())
