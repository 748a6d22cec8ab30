"""What `main.py` and the REPL may do beside the tick: sleep, nest calls, fill the heap, log, and press Ctrl-C."""

import re

import pytest

from cellwarden import engine
from cellwarden.board import layout
from support import EXAMPLES, ROOT
from support.board import Bench, nested, on_a_full_heap, with_main
from support.esp32 import Esp32Bench

pytestmark = pytest.mark.rp2040
ON, OFF = (True, True), (False, False)
QUIET_SPELL_US = 250_000
DEEPEST_STACK = "sys.modules[type(cellwarden.supervisor.port).__module__].deepest_stack()"
on_both = pytest.mark.parametrize(
    "start",
    [lambda **options: Bench("pico_1s", "S-82A1AAC", **options), lambda **o: Esp32Bench("esp32_1s", "S-82A1AAC", **o)],
    ids=["RP2040", "ESP32"],
)
SLEEPS = {
    "machine.lightsleep()": "put the board to sleep",
    "from machine import lightsleep\nlightsleep(2500)": "put the board to sleep",  # longer than the watchdog waits
    "from machine import *\nlightsleep(20)": "put the board to sleep",
    "import umachine\numachine.lightsleep(20)": "put the board to sleep",
    "getattr(machine, 'sleep', machine.lightsleep)(20)": "put the board to sleep",  # an ESP32 has this name too
    "early_sleep(20)": "put the board to sleep",
    "early_built_in.lightsleep(20)": "put the board to sleep",
    "machine.freq(160_000_000 if machine.freq() < 160_000_000 else 240_000_000)": "changed the clock",
}


def stalls(bench):
    return bench.repl("for event in cellwarden.events():\n if event.kind == 'stall': print(event['text'])").splitlines()


def outputs_as_the_clock_changes(bench):
    seen = set()
    bench.watch_clock(lambda: seen.add((bench.gates, bench.rig.bypassed)))
    return seen


@pytest.mark.parametrize(("kind", "board"), [(Bench, "pico_10s"), (Esp32Bench, "esp32_5s")])
def test_gates_and_bypasses_are_off_before_the_clock_stops_however_that_was_imported_and_come_back(kind, board):
    def import_early(files):
        line = b"import machine, umachine as early_built_in\nfrom machine import lightsleep as early_sleep\n"
        files["boot.py"] = files["boot.py"].replace(b"import micropython\n", b"import micropython\n" + line)

    bench = kind(board, "S-8209AAA", 5, inputs={"cell1": 4.07, "cell5": 4.07}, change_files=import_early).started()
    seen = outputs_as_the_clock_changes(bench)
    for program in SLEEPS:
        seen.clear()
        bench.chip.execute(program)
        assert seen == {(OFF, 0)}, program
        assert bench.chip.run_until(lambda: bench.gates == ON and bench.rig.bypassed, QUIET_SPELL_US + 20_000), program
    assert all(cause in text for cause, text in zip(SLEEPS.values(), stalls(bench), strict=True))
    assert bench.chip.watchdog_resets == 0


def test_a_soft_reset_that_was_imported_before_the_start_still_resets():
    def import_early(files):
        files["boot.py"] = b"from machine import soft_reset\n" + files["boot.py"]

    bench = Bench("pico_1s", "S-82A1AAC", change_files=import_early).started()
    bench.chip.begin("soft_reset()")
    bench.run(500_000)
    assert b"soft reboot" in bench.chip.console.received


@on_both
def test_a_sleep_from_any_depth_is_refused_or_comes_back(start):
    bench = start().started()
    seen, refused = outputs_as_the_clock_changes(bench), 0
    for depth in range(16, 34 if isinstance(bench, Bench) and not isinstance(bench, Esp32Bench) else 25):
        try:
            bench.repl(nested("machine.lightsleep(5)", depth))
        except RuntimeError as error:
            assert "maximum recursion depth" in str(error), depth
            refused += 1
        bench.run(1000)
        assert bench.chip.run_until(lambda: bench.gates == ON, QUIET_SPELL_US + 5000), depth
    assert seen == {(OFF, 0)} and 0 < refused < 14


def test_a_trip_outlives_a_deep_sleep_from_the_name_that_micropython_gives_the_repl(started_pico):
    bench = started_pico
    bench.run(2000, vini=0.3, vm=3.5)
    mark, seen = bench.mark(), outputs_as_the_clock_changes(bench)
    bench.chip.begin("machine.deepsleep(10)")
    bench.run(300_000, vini=0)
    assert seen == {(OFF, 0)} and bench.gates == (True, False) and bench.edges_since(mark, ["do"]) == []


def test_a_slower_clock_keeps_the_dead_mans_time_and_is_noted_and_one_too_slow_is_refused(started_pico):
    bench = started_pico
    with pytest.raises(RuntimeError, match="at least 48000000 Hz"):
        bench.repl("machine.freq(20_000_000)")
    assert bench.gates == ON
    bench.repl("machine.freq(120_000_000)\ntime.sleep_ms(260)")
    assert bench.chip.mcu.read_uint32(0x50300110) >> 16 == 120 * 35  # a step of 35 us
    assert "not guaranteed: the clock runs at 120 MHz" in str(bench.ask("cellwarden.status()")["notes"])


def test_an_overload_is_cut_after_its_time_on_though_the_board_keeps_sleeping_and_the_load_starts_late():
    sleeper = "import machine, time\nwhile True:\n time.sleep_ms(600)\n machine.lightsleep(5)"
    bench = Bench("pico_1s", "S-82A1AAI", None, {"tdiov1": 1}, **with_main(sleeper)).started()
    load = bench.chip.clock.create_alarm(lambda: bench.rig.set({"vini": 0.04, "vm": 0.2}))

    def follow_do(name):
        if name == "do":
            bench.rig.set({"vini": 0, "vm": 0 if bench.gates[1] else 3.5})
            load.schedule(1e6) if bench.gates[1] else load.cancel()

    assert bench.chip.run_until(lambda: bench.gates == OFF, 1e6)
    mark, bench.rig.on_edge = bench.mark(), follow_do
    bench.run(3e6)
    edges = bench.edges_since(mark, ["do"])
    conducting = sum(-time - 1000 if on else time for time, _, on in edges)
    assert len(edges) >= 6 and not bench.gates[1] and conducting == pytest.approx(1e6, abs=3000)


@on_both
@pytest.mark.parametrize("free_bytes", [0, 20_000, None])
def test_the_first_off_takes_less_than_1_ms_and_needs_no_heap(start, free_bytes):
    bench, called = start().started(), []
    bench.chip.mcu.gpio[3].add_listener(lambda *_: called.append(bench.mark()))
    prelude = "machine.mem32[0x4001401C] = 5\nmachine.mem32[0xD0000024] = 8\n"  # GPIO 3 marks the moment of the call
    call = "time.sleep_ms(300); machine.mem32[0xD0000014] = 8; cellwarden.off()"  # filling the heap may be a stall
    bench.repl(prelude + (call if free_bytes is None else on_a_full_heap(call, free_bytes)))
    cuts = [time for time, _, on in bench.edges_since(called[-1]) if not on]
    assert bench.gates == OFF and len(cuts) == 2 and max(cuts) < 1000
    bench.soft_reset()
    assert bench.run(50_000) == [] and bench.gates == OFF


def test_off_works_from_a_hard_interrupt(started_pico):
    bench = started_pico
    timer = "t = machine.Timer(mode=0, period=2, callback=lambda _: cellwarden.off(), hard=True)"
    wait = "began = time.ticks_us()\nwhile time.ticks_us() - began < 3000: pass"  # sleep_ms(3) may end after 2 ms
    assert bench.repl(f"{timer}\n{wait}") == "" and bench.gates == OFF
    assert bench.run(300_000) == []
    assert bench.ask("cellwarden.status()")["reasons"] == ["held off by off(); releases with on()"]


def test_off_works_in_a_callback_that_interrupts_the_first_loading_of_the_reports(started_pico):
    bench = started_pico
    program = """
import sys
said = []
def handler(_):
    reports = sys.modules.get("cellwarden.repl.reports")
    if reports and not hasattr(reports, "timing"):
        said.append(cellwarden.off())
timer = machine.Timer(period=3, callback=handler, hard=False)
cellwarden.status()
timer.deinit()
print(set(said))"""
    assert bench.repl(program) == "{None}"
    assert bench.gates == OFF


def test_on_an_esp32_a_hold_is_kept_for_a_reset_before_any_tick_has_run(started_esp32):
    bench = started_esp32
    handler = "def handler(_):\n cellwarden.supervisor.hold(True)\n print(cellwarden.supervisor.port.kept().held)"
    assert bench.repl(f"import micropython\n{handler}\nmicropython.schedule(handler, 0)\ntime.sleep_ms(5)") == "True"


def test_on_an_esp32_the_repls_functions_work_in_a_callback(started_esp32):
    bench = started_esp32
    calls = "[cellwarden.status().reasons, cellwarden.off().do, cellwarden.on().do, cellwarden.status().protecting]"
    bench.repl(f"import gc, micropython\ndef handler(_): said.extend({calls})\nsaid = []\ngc.collect()")
    mark = bench.mark()
    assert bench.repl("micropython.schedule(handler, 0)\ntime.sleep_ms(5)\nprint(said)") == "[[], False, True, True]"
    assert bench.longest_gap(mark) < 40_000 and stalls(bench) == []
    bench.repl("cellwarden.supervisor.port._timer.deinit()")
    assert "the tick has stopped" in bench.ask("cellwarden.status()")["reasons"][0]


@pytest.mark.parametrize("board", ["esp32_bare", "esp32_1s"])
def test_an_esp32s_tick_keeps_to_the_stack_that_is_set_aside_for_it_as_it_records_a_trip(board):
    bench = Esp32Bench(board, "S-82A1AAC")
    bench.run(3e6)
    printed = bench.repl(
        f"import micropython, sys\nprint({DEEPEST_STACK}, micropython.stack_use())\nmicropython.mem_info()"
    )
    deepest, in_use, limit = map(int, re.match(r"(\d+) (\d+)\nstack: \d+ out of (\d+)", printed).groups())
    post = f"words[{layout.SENSING_POSTED_VALUE}] = {engine.ZERO + 150_000}\nwords[{layout.SENSING_POSTED_INPUT}] = "
    wait = "began = time.ticks_ms()\nwhile time.ticks_ms() - began < 400: pass\n"
    bench.chip.begin(f"words = cellwarden.supervisor.words\n{wait}{post}{engine.VINI * ('bare' in board)}\n{wait}")
    bench.run(350_000)
    ram, bottom, top = bench.chip.mcu.sram, 0x40000, 0x42000  # the stack, from MicroPython's linker script
    end = bench.chip.mcu.core.sp - 0x20000000
    ram[bottom:end] = b"\xa5" * (end - bottom)
    bench.run(300_000, **({} if "bare" in board else {"vini": 0.15, "vm": 3}))
    taken = len(bytes(ram[bottom:top]).lstrip(b"\xa5")) - in_use
    assert bench.chip.finish() == "" and any(event["tripped"] for event in bench.ask("cellwarden.events()"))
    allowed = limit - deepest + 400  # the last is the way from the interrupted code to the tick's first line
    assert allowed // 2 < taken <= allowed


def test_on_an_esp32_a_program_that_stays_too_deep_has_the_gates_and_bypasses_off_and_is_not_reset():
    bench = Esp32Bench("esp32_5s", "S-8209AAA", inputs={"cell1": 4.07}).started()
    descend = "def descend(): time.sleep_ms(2500) if micropython.stack_use() > deepest - 300 else descend()"
    bench.chip.begin(f"import micropython, sys, time\ndeepest = {DEEPEST_STACK}\n{descend}\ndescend()")
    bench.run(120_000)
    for _ in range(20):
        bench.run(110_250)
        assert (bench.gates, bench.rig.bypassed) == (OFF, 0)
    assert bench.chip.finish() == "" and bench.chip.run_until(lambda: bench.gates == ON, QUIET_SPELL_US + 10_000)
    assert bench.chip.watchdog_resets == 0 and "too little stack" in stalls(bench)[0]


def test_on_an_esp32_that_runs_no_more_callbacks_asking_for_the_status_does_not_feed_the_watchdog(started_esp32):
    """MicroPython leaves its queue locked if it has no stack to print the error of a callback that had none."""
    bench = started_esp32
    with pytest.raises(RuntimeError, match="maximum recursion depth"):
        bench.repl("def descend():\n time.sleep_ms(1)\n descend()\ndescend()")
    mark = bench.mark()
    bench.run(100_000)
    assert bench.rig.beats[-1] < mark
    bench.repl("for _ in range(8):\n cellwarden.status()\n time.sleep_ms(200)")
    assert bench.rig.watchdog_fed_at < mark < bench.rig.beats[-1]


@on_both
def test_the_clock_can_be_changed_on_a_full_heap_or_else_is_left_alone_and_the_gates_come_back(start):
    bench = start().started()
    for hertz, free_bytes in ((160_000_000, 0), (240_000_000, 1), (160_000_000, 100), (240_000_000, 200)):
        before = bench.repl("print(machine.freq())")
        try:
            bench.repl(on_a_full_heap(f"machine.freq({hertz})", free_bytes))
        except RuntimeError as error:
            assert "MemoryError" in str(error) and bench.repl("print(machine.freq())") == before
        bench.run(QUIET_SPELL_US + 50_000)
        assert bench.gates == ON


@pytest.mark.parametrize(
    ("board", "part", "family", "other_part"),
    [("pico_5s", "S-8245BAB", None, "S-8209AAA"), ("pico_1s", "RETRY", "three_retries.py", "BQ29700")],
)
def test_from_any_depth_cellwardens_own_calls_work_or_change_nothing(board, part, family, other_part):
    """From the deepest up, so that each call is cut short at place after place until it works."""
    bench = Bench(board, part, family=family and EXAMPLES / family).started()
    bench.chip.execute("import cellwarden")
    for call in ("cellwarden.status()", "cellwarden.configure(vcu=4.3)", f"cellwarden.configure({other_part!r})"):
        mark = bench.mark()
        for depth in range(31, 10, -1):
            try:
                bench.chip.execute(nested(call, depth), 20e6)
                break
            except RuntimeError as error:
                assert "maximum recursion depth" in str(error) and bench.edges_since(mark) == [], depth
        else:
            pytest.fail("no call worked")
    status = bench.ask("cellwarden.status()")
    assert status["protecting"] and status["part"] == other_part


def test_a_report_is_made_though_a_callback_unloads_its_code_at_any_moment(started_pico):
    program = """
from cellwarden import planning, repl
timer = machine.Timer(period=97, callback=lambda _: repl._loading or planning.unload(repl._REPORTS))
began = time.ticks_ms()
while time.ticks_ms() - began < 4000:
    cellwarden._load("repl.reports")
timer.deinit()"""
    assert started_pico.repl(program) == ""


def test_configure_works_as_the_first_call_of_an_asyncio_task(started_pico):
    bench = started_pico
    mark = bench.mark()
    task = "async def task(n=4):\n if n: await task(n - 1)\n else: print(cellwarden.configure(vdl=2.5).overrides)"
    assert bench.repl(f"import asyncio\n{task}\nasyncio.run(task())") == "{'vdl': 2.5}"
    assert bench.edges_since(mark) == []


@on_both
def test_ctrl_c_at_any_moment_of_the_start_lets_it_complete_and_then_keeps_main_py_from_running(start):
    bench = start(**with_main("open('main.ran', 'w').close()")).started()
    bench.run(400_000)
    bench.repl("import os\nos.remove('main.ran')")
    start_us = 2e6 if isinstance(bench, Esp32Bench) else 200_000
    for share in (0.07, 0.11, 0.15, 0.3, 0.5, 0.7, 0.8)[:: 3 if isinstance(bench, Esp32Bench) else 1]:
        bench.chip.console.write(b"\r\x02\x04")  # from the friendly REPL, so that main.py would run
        assert bench.chip.run_until(lambda: b"soft reboot" in bench.chip.console.received, 1e6, 250)
        bench.run(share * start_us + 30_000)
        for pause_us in (87, 30_000, 0):  # two in a row, as some tools send them, and one more
            bench.press_ctrl_c()
            bench.run(pause_us)
        bench.chip.console.received[:] = bench.chip.console.received.partition(b"soft reboot")[2]
        assert bench.chip.run_until(lambda: b">>> " in bench.chip.console.received, 6e6)
        assert b"KeyboardInterrupt" in bench.chip.console.received, share
        bench.chip.console.received.clear()
        assert bench.chip.run_until(lambda: bench.gates == ON, QUIET_SPELL_US + 50_000), share
    assert bench.repl("print(machine.ADC.__module__, machine.WDT.__module__)").count("cellwarden.guarded") == 2
    assert "main.ran" not in bench.chip.file_system().listdir("/")


def test_with_the_released_boot_py_ctrl_c_after_its_import_lets_the_start_complete():
    released = (ROOT / "host_tests/released/302f754/installs/built/boot.py").read_bytes()
    bench = Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update({"boot.py": released})).started()
    for after_us in range(90_000, 200_000, 20_000):
        bench.soft_reset(lambda after_us=after_us: (bench.run(after_us), bench.press_ctrl_c()))
        assert bench.chip.run_until(lambda: bench.gates == ON, 50_000), after_us


def test_polling_the_events_of_a_current_trip_is_no_stall_even_on_a_full_heap(started_pico):
    bench = started_pico
    bench.run(3000, vini=0.3, vm=3.5)
    bench.run(5000, vini=0, vm=0)
    bench.repl("cellwarden.events()")
    mark = bench.mark()
    poll = "def poll():\n for _ in range(12):\n  try: cellwarden.events()\n  except MemoryError: pass\n"
    for free_bytes in (3000, 4000, 6000):
        bench.repl(poll + on_a_full_heap("poll()", free_bytes))
    assert bench.edges_since(mark) == [] and bench.ask("cellwarden.timing()")["late_ticks"] == 0


LOG = "def log(event):\n with open('log', 'a') as file: file.write(event['text'] + '\\n')\n"
LOGGERS = {
    "on_change": "import cellwarden\n" + LOG + "cellwarden.on_change(log)",
    "changes": "import asyncio, cellwarden\n"
    + LOG
    + "async def main():\n async for event in cellwarden.changes(): log(event)\nasyncio.run(main())",
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_program_that_logs_each_event_to_a_file_moves_no_other_gate_and_misses_no_trip(logger):
    bench = Bench("pico_1s", "S-82A1AAC", **with_main(LOGGERS[logger])).started()
    bench.run(3e6)
    for inputs in ({"cell1": 2.7, "vm": 2.7}, {"cell1": 3.5, "vm": 0}):
        assert [gate for _, gate, _ in bench.run(0.6e6, **inputs)] == ["do"]
    changes = [line for line in bench.chip.read_file("log").decode().splitlines() if line.startswith("overdischarge")]
    assert [line.split()[1] for line in changes] == ["(cell", "released:"] and bench.gates == ON


def test_the_restart_after_a_uf2_was_copied_is_no_watchdog_crash():
    """The boot ROM lets the watchdog run out, with 0 in the scratch register in which `WDT()` leaves its mark."""
    bench = Bench("pico_1s", "S-82A1AAC")
    watchdog = bench.chip.mcu.watchdog
    watchdog.write_uint32(0x04, 2000)
    watchdog.write_uint32(0x00, 1 << 30)
    bench.started()
    assert bench.chip.watchdog_resets == 1 and watchdog.read_uint32(0x08) == 1
    assert bench.repl("print(cellwarden.supervisor.cause)") == "power-on"
