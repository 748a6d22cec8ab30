"""The ESP32 port on its stand-in, and its tick under CPython. No ESP32's timing is measured here."""

import json
from itertools import pairwise

import pytest

from cellwarden.board import Board
from cellwarden.ports.esp32 import words as esp32_words
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.adc import NoisyEsp32Adc
from cellwarden_tools.emulator.front_end import FrontEnd
from cellwarden_tools.emulator.host_board import HostBoard
from support import ROOT, first_is_quick
from support.esp32 import Esp32Bench
from support.link import served

ON, OFF = (True, True), (False, False)
on_the_stand_in = pytest.mark.rp2040


def without(*names):
    description = dict(boards.load("esp32_1s").description)
    for name in names:
        description.pop(name, None)
        description |= {key: {k: v for k, v in description[key].items() if k != name} for key in ("inputs", "outputs")}
    return Board(description)


def hold_up(bench, microseconds, times=1, between=0):
    """Native code runs no callback, as in a garbage collection, and the queue fills meanwhile."""
    bench.chip.begin(f"""
import micropython, time
@micropython.viper
def busy():
    clock = ptr32(0x40054028)
    end = clock[0] + {microseconds}
    while end - clock[0] > 0:
        pause = 50
        while pause:
            pause -= 1
time.sleep_ms(400)  # compiling this may have been a stall
for _ in range({times}):
    busy()
    end = time.ticks_add(time.ticks_us(), {between})
    while time.ticks_diff(end, time.ticks_us()) > 0:
        pass
""")
    bench.run(390_000)


@on_the_stand_in
def test_queued_callbacks_are_passed_over_and_the_rate_given_is_the_real_one(started_esp32):
    bench = started_esp32
    hold_up(bench, 2600, 550, 1400)
    mark = bench.mark()
    bench.chip.run(2_200_000)
    beats = [time for time in bench.rig.beats if time >= mark]
    assert min(later - earlier for earlier, later in pairwise(beats)) > 140  # a tick, and room for other code
    bench.chip.finish()
    assert bench.ask("cellwarden.timing()")["tick_hz"] == pytest.approx(len(beats) / 2.2, rel=0.1)
    assert len(beats) / 2.2 < 2500


@on_the_stand_in
def test_the_charge_is_counted_by_the_clock():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", None, {"vdiov1": 0.1}).started()
    bench.run(1_500_000, vini=0.075)  # 15 A on 5 mΩ, for some eighty steps of the counter
    bench.run(10_000, vini=0)
    assert bench.ask("cellwarden.readings()")["ah_out"] == pytest.approx(22.5 / 3600, rel=0.03)


@on_the_stand_in
def test_a_spare_output_follows_its_rule_and_off_and_the_status_names_its_limit():
    board = Board(boards.load("esp32_1s").description | {"spare_outputs": {"warning": 18}})
    bench = Esp32Bench(board, "WARN", None, {"twarn": 0.01}, family=ROOT / "examples/low_cell_warning.py").started()
    assert not bench.rig.asserted.get("warning")
    bench.run(60_000, cell1=3.2)
    assert bench.rig.asserted["warning"]
    assert "a dead tick leaves the spare outputs" in bench.repl("print(cellwarden.status())")
    bench.repl("cellwarden.off()")
    assert not bench.rig.asserted["warning"]


@on_the_stand_in
def test_a_pin_that_other_code_takes_is_taken_back_and_a_gate_also_begins_a_quiet_spell():
    bench = Esp32Bench("esp32_5s", "S-8209AAA").started()
    registers, bypass = bench.rig.registers, bench.rig.board.balance[1]
    for meddling in (
        f"machine.Pin({bypass}, machine.Pin.OUT, value=1)",
        f"machine.Pin({bypass}, machine.Pin.IN)",
        f"machine.mem32[0x3FF44530 + 4 * {bypass}] = 71",  # as PWM does: LEDC's first channel drives it
    ):
        bench.repl(meddling)
        bench.run(5000)
        assert (registers.levels[bypass], registers.enabled >> bypass & 1, registers.routes[bypass]) == (0, 1, 0x100)
    assert bench.gates == ON and bench.ask("cellwarden.timing()")["corrections"] == 3
    bench.repl(f"machine.Pin({bench.rig.board.outputs['do']}, machine.Pin.IN)")
    bench.run(5500)
    assert bench.gates == OFF and bench.chip.run_until(lambda: bench.gates == ON, 260_000)
    told = [event["text"] for event in bench.ask("cellwarden.events()") if event["kind"] == "fault"]
    assert "the bypass of cell 2" in told[0] and "took a gate's pin" in told[1]


@on_the_stand_in
def test_the_repl_and_its_garbage_collections_leave_the_gates_on():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", seed=1).started()
    mark = bench.mark()
    shown = bench.repl("exec(compile('cellwarden.status()', '', 'single'))\nprint(cellwarden.events())")
    assert "CO on, DO on" in shown and "not kept: tdl tdiov1 tciov can be up to 40 ms late" in shown
    bench.repl("import gc\ngc.collect()")
    assert bench.longest_gap(mark) > 3000
    bench.chip.begin("time.sleep_ms(5)\nprint('x' * 2000)")
    bench.run(4000)
    printing = bench.mark()
    assert len(bench.chip.finish()) == 2001 and bench.longest_gap(printing) < 3000
    timing = bench.ask("cellwarden.timing()")
    assert (timing["tick_hz"], timing["stalls"], bench.edges_since(mark)) == (4000, 0, [])


@on_the_stand_in
def test_a_report_is_no_stall_even_while_an_overcharged_cell_lets_a_heavy_load_flow():
    bench = Esp32Bench("esp32_1s", "S-82A1AAI").started()
    bench.run(1_100_000, cell1=4.6)
    reports = "cellwarden.status(), cellwarden.readings(), cellwarden.events(), cellwarden.timing()"
    bench.chip.begin(f"import cellwarden, gc, time\ngc.collect()\ntime.sleep_ms(200)\n{reports}")
    bench.run(150_000)
    assert bench.run(250_000, vini=0.04, vm=0.8) == [] and bench.gates == (False, True)
    assert bench.chip.finish(1000) == ""


@on_the_stand_in
def test_late_bunched_and_dropped_callbacks_do_not_stretch_a_delay():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", None, {"tcu": 0.256}).started()
    hold_up(bench, 2600, 100, 1400)
    bench.run(60_000)
    ((time, gate, on),) = bench.run(290_000, cell1=4.5)
    assert (gate, on) == ("co", False) and time == pytest.approx(256_000, abs=6000)
    bench.chip.finish()
    assert bench.ask("cellwarden.timing()")["late_ticks"] >= 80
    assert bench.ask("cellwarden.status()")["status"] == ["overcharge"]


@on_the_stand_in
@pytest.mark.parametrize(
    ("board", "gap", "vini"),
    [("esp32_1s", 45_000, 0), ("esp32_1s", 10_000, 0.05), (without("stall_s"), 10_000, 0)],
    ids=["longer than the dead-man holds", "into an overload", "on a board with a brief dead-man"],
)
def test_a_long_gap_is_a_stall_and_stops_the_heartbeat_and_the_watchdogs_food(board, gap, vini):
    bench = Esp32Bench(board, "S-82A1AAC").started()
    hold_up(bench, gap, between=300_000)
    assert bench.chip.run_until(lambda: bench.mark() - bench.rig.beats[-1] > 1000, 100_000, 250)
    mark, beats = bench.mark(), len(bench.rig.beats)
    bench.run(gap - 2000, vini=vini)
    assert len(bench.rig.beats) == beats and bench.rig.watchdog_fed_at < mark
    bench.run(3000)
    bench.run(290_000, vini=0)
    (off, _, first), (on, _, second) = bench.edges_since(mark, ["do"])
    assert (first, second) == (False, True) and 240_000 < on - off < 260_000


@on_the_stand_in
def test_the_comparator_latch_is_a_short_circuit_that_outlives_a_reset(started_esp32):
    bench = started_esp32
    bench.run(600, short_latch=1, vm=3.5)
    bench.rig.set({"short_latch": 0})
    mark, status = bench.mark(), bench.ask("cellwarden.status()")
    assert status["status"] == ["short_circuit"] and "short_latch was high" in status["reasons"][0]
    bench.soft_reset()
    bench.run(300_000)
    assert bench.ask("cellwarden.status()")["status"] == ["short_circuit"] and not bench.edges_since(mark, ["do"])
    assert [edge[1:] for edge in bench.run(5000, vm=0)] == [("do", True)]


@on_the_stand_in
def test_five_cells_are_scanned_balanced_configured_and_saved():
    volts = [3.1, 4.07, 3.3, 3.4, 4.08]
    inputs = {f"cell{n}": v for n, v in enumerate(volts, 1)}
    bench = Esp32Bench("esp32_5s", "S-8209AAA", 3, {"unwatched_cells": True}, inputs=inputs).started()
    bench.repl("cellwarden.configure(cells=5)\ncellwarden.save()")
    bench.soft_reset()
    bench.run(300_000)
    raised, passed_on = set(), bench.rig.registers.on_level
    bench.rig.registers.on_level = lambda gpio, level: (raised.add(gpio), passed_on(gpio, level))
    assert bench.ask("cellwarden.readings()")["cells"] == pytest.approx(volts, abs=0.006)
    assert sorted(raised & set(bench.rig.board.balance)) == [17, 21]
    assert bench.ask("cellwarden.status()")["part"] == "S-8209AAA"


@on_the_stand_in
@pytest.mark.parametrize("board", ["esp32_1s", "esp32_bare"])
def test_ctrl_c_always_reaches_a_loop_and_the_tick_goes_on(board):
    bench = Esp32Bench(board, "S-82A1AAC").started()
    bench.repl("import gc\ngc.collect()")  # two presses within one collection would both hit the same turn
    bench.chip.begin("n = 0\nwhile n < 20:\n try:\n  while True: pass\n except KeyboardInterrupt:\n  n += 1")
    mark = bench.mark()
    for turn in range(20):
        bench.run(5000 + 13 * turn)
        bench.chip.console.write(b"\x03")
    assert bench.chip.finish(50_000) == "" and bench.edges_since(mark, ["co", "do", "led"]) == []


@on_the_stand_in
def test_the_tick_allocates_nothing_while_it_trips_and_a_dead_adc_turns_the_gates_off():
    bench = Esp32Bench("esp32_5s", "S-8245BAB", seed=1).started()
    bench.chip.begin("import gc, time\nprint((lambda f: -f() + (time.sleep_ms(200) or f()))(gc.mem_alloc))")
    bench.run(30_000)
    bench.run(50_000, vini=0.3, vm=17)
    assert bench.gates == (True, False)
    bench.run(50_000, vini=0, vm=0)
    assert bench.chip.finish() == "0\n" and bench.gates == ON
    bench.rig.registers.conversion_us = 1e9
    bench.run(60_000)
    assert bench.gates == OFF


@on_the_stand_in
def test_a_slow_chip_takes_a_lower_rate_says_so_and_still_keeps_time():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", None, {"tcu": 0.256})
    bench.rig.registers.conversion_us = 95
    bench.started().rig.beats.clear()
    assert bench.run(300_000, cell1=4.5)[0][0] == pytest.approx(256_000, abs=3000)
    assert len(bench.rig.beats) == pytest.approx(300, abs=2)
    timing = bench.ask("cellwarden.timing()")
    assert timing["tick_hz"] == 1000 and timing["late_ticks"] < 10  # not the 16 that chose the rate
    assert "the tick runs at 1000 Hz" in bench.repl("print(cellwarden.status())")


@on_the_stand_in
def test_a_chip_without_calibration_says_so_and_reads_nothing():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC")
    bench.rig.registers.reference_mv = None
    bench.run(2e6)
    assert "no ADC calibration in its eFuses" in bench.repl("print(cellwarden.status())") and bench.gates == OFF
    with pytest.raises(RuntimeError, match="no ADC calibration"):
        bench.repl("cellwarden.readings()")


@on_the_stand_in
@pytest.mark.parametrize(
    ("board", "part", "guaranteed"),
    [
        ("esp32_1s", "S-82A1AAC", True),
        ("esp32_1s", "S-82A1AAE", False),
        (without("short_latch"), "S-82A1AAC", False),
        (without("heartbeat", "stall_s"), "S-82A1AAC", False),
    ],
)
def test_the_status_says_when_the_short_circuit_time_is_not_guaranteed(board, part, guaranteed):
    text = Esp32Bench(board, part).started().repl("print(cellwarden.status())")
    assert ("short-circuit time is not guaranteed" not in text) == guaranteed


@on_the_stand_in
def test_the_bare_board_takes_made_up_inputs():
    bench = Esp32Bench("esp32_bare", "S-8253CAA").started()
    assert bench.ask("cellwarden.inputs(ctl='open')")["status"] == ["charge_inhibit", "discharge_inhibit"]
    assert not bench.rig.asserted["led"]


@on_the_stand_in
def test_reports_come_from_a_task_and_do_not_drop_the_gates():
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", seed=1).started()
    mark = bench.mark()
    lines = bench.repl(
        "import asyncio\ncellwarden.report(0.3)\nasync def main():\n await asyncio.sleep(1.5)\nasyncio.run(main())"
    ).splitlines()
    assert len(lines) >= 3 and all(json.loads(line)["do"] for line in lines) and bench.edges_since(mark) == []


@on_the_stand_in
def test_monitor_does_not_drop_the_gates(cli):
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", seed=1).started()
    mark = bench.mark()
    with served(bench) as server:
        status, printed, _ = cli("monitor", "--port", server.url, "--count", 15, "--interval", 0, "--json")
    assert status == 0 and [json.loads(line)["do"] for line in printed.splitlines()] == [True] * 15
    assert bench.edges_since(mark) == [] and bench.longest_gap(mark) > 10_000  # it has collected garbage


@on_the_stand_in
@pytest.mark.parametrize(("board", "watchdog_ms"), [("esp32_1s", 8000), ("esp32_bare", None)])
def test_flash_holds_the_gates_off_leaves_them_on_and_leaves_no_stray_watchdog(cli, monkeypatch, board, watchdog_ms):
    from cellwarden_tools.emulator import esp32_stand_in

    bench = Esp32Bench(board, "S-82A1AAC").started()
    files = esp32_stand_in.tree(bench.rig.board, Settings("S-82A1AAC", None, {"vcu": "4.3"}))
    monkeypatch.setattr(build, "tree", lambda *_: files)
    mark, output = bench.mark(), "do" if watchdog_ms else "led"
    with served(bench) as server:
        status, printed, errors = cli(
            "flash", "--board", board, "--part", "S-82A1AAC", "--set", "vcu=4.3", "--port", server.url
        )
    assert status == 0 and "CO on, DO on" in printed, printed + errors
    assert [on for _, _, on in bench.edges_since(mark, [output])] == [False, True], bench.repl(
        "print(cellwarden.events())"
    )
    assert bench.rig.watchdog_ms == watchdog_ms


@on_the_stand_in
def test_bench_estimates_4_khz_with_half_the_processor_free(cli):
    found = json.loads(cli("bench", "--only", "esp32", "--json")[1])["esp32"]
    assert [(each["board"], each["tick_hz"], each["estimate"]) for each in found] == [
        ("esp32_1s", 4000, True),
        ("esp32_5s", 4000, True),
    ]
    assert all(30 < each["busy_mean_us"] <= 125 for each in found)


def test_every_esp32_board_cross_compiles():
    for name in ("esp32_1s", "esp32_5s", "esp32_bare"):
        assert build.tree(boards.load(name), Settings("S-82A1AAC"))["lib/cellwarden/engine_core.mpy"][2] >> 2 == 10


@pytest.mark.parametrize(
    ("board", "part", "vcu", "limit"),
    first_is_quick(("esp32_1s", "S-82A1AAC", 4.425, 0.02), ("esp32_5s", "S-8245BAB", 4.25, 0.02)),
)
@pytest.mark.parametrize("seed", first_is_quick(1, 2, 3))
def test_with_6_mv_of_noise_vcu_stays_within_the_parts_own_limit(board, part, vcu, limit, seed):
    board, settings = boards.load(board), Settings(part)
    front_end = FrontEnd(board, NoisyEsp32Adc(board, seed))
    rest = settings.family.INPUTS | {"rail_good": 1} | {f"cell{n + 1}": vcu - limit for n in range(settings.cells)}
    front_end.set(0, rest)
    esp32 = HostBoard(board, settings, front_end)
    esp32.run(1_200_000)
    assert esp32.gates == ON
    front_end.set(esp32.now_us, {"cell1": vcu + limit})
    ((time, gate, _),) = esp32.run(1_200_000)
    assert gate == "co" and 1e6 <= time <= 1.1e6


def test_a_late_tick_does_not_release_a_trip_on_a_stale_vm():
    board, settings = boards.load("esp32_5s"), Settings("S-8245BAB")
    for phase in range(10):
        front_end = FrontEnd(board)
        front_end.set(0, settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(5)})
        esp32 = HostBoard(board, settings, front_end)
        esp32.run(30_000 + 250 * phase)
        front_end.set(esp32.now_us, {"short_latch": 1})
        while esp32.gates[1]:
            esp32.run(250)
        front_end.set(esp32.now_us, {"short_latch": 0, "vm": 17.5})
        esp32.run(250)
        esp32.miss_ticks(40)
        assert esp32.run(20_000) == [], phase


@pytest.mark.parametrize(
    ("efuses", "millivolts"),
    [
        ({0x10: 0b00011 << 8}, 142 + 2000 * (1121 * 196602 // 4096) / 65536),
        ({0x10: 0b10011 << 8}, 142 + 2000 * (1079 * 196602 // 4096) / 65536),
        # Two points: 278 - 8 at 150 mV, and 3265 + 12 at 850 mV.
        ({0x0C: 1 << 14, 0x84: 0x7E | 3 << 7 | 1 << 16 | 1 << 23}, 850 - 763 + 54 + 2000 * 52217 / 65536),
    ],
)
def test_the_efuses_give_the_line_that_esp_idf_fits(efuses, millivolts):
    at_zero, step = esp32_words.calibration(lambda address: efuses.get(address - 0x3FF5A000, 0))
    assert at_zero + 2000 * step == pytest.approx(millivolts, abs=0.1)


def test_the_error_budget_uses_the_esp32s_own_adc(cli):
    """Espressif's 60 mV at the pin are 146 mV of a cell on this board."""
    budget = json.loads(cli("boards", "esp32_1s", "--part", "S-82A1AAC", "--json")[1])["budget"]
    (vcu,) = [line for line in budget if line["item"] == "vcu"]
    assert vcu["uncalibrated"] > 0.146 and vcu["calibrated"] > vcu["tolerance"]


def test_the_port_is_closed_as_mpremote_closes_it(monkeypatch):
    from unittest.mock import Mock

    from cellwarden_tools.link import connection

    transport = Mock()
    monkeypatch.setattr(connection, "SerialTransport", lambda *_, **__: transport)
    with connection.Connection("COM3"):
        pass
    assert transport.close.called and not transport.serial.close.called
