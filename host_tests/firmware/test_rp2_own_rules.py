"""A user's own rules and `main.py` on the emulated RP2040: spare outputs, events, and the charge counter."""

import json

import pytest

from cellwarden.board import Board
from cellwarden_tools.device import boards
from support import EXAMPLES
from support.board import STOP_TIMER, Bench

pytestmark = pytest.mark.rp2040
SPARES = str(EXAMPLES / "pico_1s_with_spares.json")


def warning(board=SPARES):
    bench = Bench(board, "WARN", None, {"twarn": 0.01}, family=EXAMPLES / "low_cell_warning.py").started()
    bench.run(12_000, cell1=3.2)
    assert bench.rig.asserted["warning"]
    return bench


@pytest.mark.parametrize("active_low", [[], ["warning"]])
def test_a_spare_output_rests_with_the_gates_on_a_stall_and_a_dead_tick(active_low):
    bench = warning(Board(boards.load(SPARES).description | {"active_low": active_low}))
    mark = bench.mark()
    bench.pause(2000)
    edges = {name: time for time, name, _ in bench.edges_since(mark, ("do", "warning"))}
    assert not bench.rig.asserted["warning"] and 0 <= edges["warning"] - edges["do"] <= 36
    bench.run(240_000)
    assert not bench.rig.asserted["warning"]
    bench.run(20_000)
    assert bench.rig.asserted["warning"] and bench.gates == (True, True)
    bench.repl(STOP_TIMER)
    bench.run(600)
    assert not bench.rig.asserted["warning"] and not bench.rig.asserted["precharge"]


def test_a_spare_output_rests_on_off_and_on_a_sensor_fault():
    bench = warning()
    status = bench.ask("cellwarden.status()")
    assert (status["status"], status["spare"]) == (["low_cell"], ["warning"])
    event = bench.ask("cellwarden.events()")[-1]
    assert event["text"].startswith("low_cell (cell 1 at 3.") and event["spare"] == ["warning"]
    assert bench.ask("cellwarden.off()")["spare"] == [] and not bench.rig.asserted["warning"]
    assert bench.ask("cellwarden.on()")["spare"] == ["warning"] and bench.rig.asserted["warning"]
    bench.run(3000, cell1=-1)
    assert bench.gates == (False, False) and not bench.rig.asserted["warning"]


def test_an_own_status_outlives_a_reset_but_no_power_cycle_and_its_settings_can_be_saved():
    bench = warning()
    bench.run(2000, cell1=3.35)  # between its two levels
    bench.repl("cellwarden.configure(vwarn='3.31V')\ncellwarden.save()")
    bench.soft_reset()
    bench.run(50_000)
    assert bench.ask("cellwarden.status()")["status"] == ["low_cell"] and bench.rig.asserted["warning"]
    bench.chip.power_cycle()
    bench.run(350_000)  # as `docs/safety.md` promises
    assert bench.gates == (True, True) and not bench.rig.asserted["warning"]
    assert bench.ask("cellwarden.configure()")["settings"]["vwarn"] == pytest.approx(3.31)


def test_a_rule_that_never_settles_turns_everything_off(tmp_path):
    rule = "from cellwarden.engine import CO_OFF\n"
    rule += 'def declare(r, s):\n    r.latch("flicker", (r.vini > 0.01) & r.co_on, outputs=CO_OFF)\n'
    (tmp_path / "mine.py").write_text('NAME = "MINE"\nBASE = "S-82A1AAC"\n' + rule)
    bench = Bench("pico_1s", "MINE", family=tmp_path / "mine.py").started()
    bench.run(300_000, vini=0.02)
    assert bench.gates == (False, False)
    assert "flicker sets and clears without end" in str(bench.ask("cellwarden.status()")["reasons"])


def test_a_callback_is_told_of_each_change_outside_the_interrupt(started_pico):
    bench = started_pico
    bench.repl("told = []\ncellwarden.on_change(lambda event: told.append(event.status))")  # it allocates
    bench.run(100_000, cell1=2.7)
    bench.run(100_000, cell1=3.5)
    bench.repl("cellwarden.on_change(None)")
    bench.run(100_000, cell1=2.7)
    assert bench.repl("print(told, cellwarden.timing().stalls)") == "[['overdischarge'], []] 0"


def test_the_charge_is_counted_each_way():
    bench = Bench("pico_1s", "S-82A1AAC", None, {"vdiov1": 0.1, "vciov": -0.1}).started()
    bench.run(500_000, vini=0.075)  # 15 A through 5 mOhm
    bench.run(500_000, vini=-0.05)
    bench.run(100_000, vini=0)
    counted = bench.ask("cellwarden.readings()")
    assert (counted["ah_out"], counted["ah_in"]) == pytest.approx((7.5 / 3600, 5 / 3600), abs=130e-6)


def test_the_uart_example_sends_the_status_and_each_change_as_json_lines():
    def add_main(files):
        files["main.py"] = (EXAMPLES / "main.py").read_bytes()

    bench, sent = Bench("pico_1s", "S-82A1AAC", change_files=add_main), bytearray()
    bench.chip.mcu.uart[0].on_byte = sent.append
    bench.rig.await_start()
    assert bench.chip.run_until(lambda: b"\n" in sent, 3e6)
    bench.run(300_000, cell1=2.7)
    first, change, second = map(json.loads, sent.splitlines())
    assert first["do"] and first["readings"]["cells"] == [pytest.approx(3.5, abs=0.005)]
    assert change["event"].startswith("overdischarge") and second["status"] == ["overdischarge"]
