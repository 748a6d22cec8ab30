"""Whatever goes wrong on the emulated RP2040, the gates go off."""

import pytest

from cellwarden.board import Board, store
from cellwarden_tools.device import boards
from support.board import STOP_TIMER, Bench, with_own_led

pytestmark = pytest.mark.rp2040
OFF, ON = (False, False), (True, True)
STALL_US = 5000


def changed(name, **entries):
    return Board(with_own_led(name).description | entries)


def last_tick_before_the_drop(bench, action):
    """Run `action`, and give how long after the last completed tick the gates went off."""
    ticks, mark = [bench.mark()], bench.mark()
    bench.chip.on_feed = lambda: ticks.append(bench.mark())
    action()
    bench.chip.run(2000)
    drops = [mark + time for time, _, on in bench.edges_since(mark) if not on]
    assert len(drops) == 2
    return max(drops) - max(time for time in ticks if time < min(drops) - 30)


@pytest.mark.parametrize(
    "board", [boards.load("pico_1s"), changed("pico_1s", active_low=["co", "do"])], ids=["high", "low"]
)
def test_no_gate_pulses_on_at_power_up_or_reset_when_the_cell_is_bad(board):
    bench = Bench(board, "S-82A1AAC", inputs={"cell1": 1.0, "vm": 1.0}).started()
    bench.soft_reset()
    bench.started().chip.begin("import machine, time\ntime.sleep_ms(10)\nmachine.reset()")  # the REPL answers first
    bench.chip.run(30_000)
    bench.started()
    assert bench.edges_since(0) == []
    assert len(bench.run(5000, cell1=3.5, vm=-0.5)) == 2
    assert bench.gates == ON


def test_a_stall_drops_the_gates_once_and_they_return_after_a_quiet_spell(started_pico):
    bench = started_pico
    mark = bench.mark()
    assert last_tick_before_the_drop(bench, lambda: bench.pause(STALL_US)) < 500
    assert bench.run(200_000) == []
    bench.run(100_000)
    assert [on for _, _, on in bench.edges_since(mark)] == [False, False, True, True]
    assert [event["kind"] for event in bench.ask("cellwarden.events()")] == ["start", "stall", "start"]


def test_a_cell_that_went_bad_during_a_stall_is_not_reconnected(started_pico):
    bench = started_pico
    bench.pause(STALL_US)
    assert [(gate, on) for _, gate, on in bench.run(300_000, cell1=4.6)] == [("do", True)]


def test_a_dead_tick_drops_the_gates_and_the_watchdog_restarts_it_with_its_trip(started_pico):
    bench = started_pico
    assert last_tick_before_the_drop(bench, lambda: bench.repl(STOP_TIMER)) < 500
    assert "the tick has stopped" in bench.repl("print(cellwarden.status())")
    assert bench.chip.run_until(lambda: bench.gates == ON, 2.3e6, 10_000)
    assert bench.chip.watchdog_resets == 1

    bench.run(3000, vini=0.5, vm=3.5)
    bench.rig.set({"vini": 0})
    mark = bench.mark()
    bench.repl(STOP_TIMER)
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets == 2, 2.1e6, 10_000)
    status = bench.started().ask("cellwarden.status()")
    assert status["status"] == ["short_circuit"] and "watchdog" in status["notes"][-1]
    assert bench.edges_since(mark, ["do"]) == []


@pytest.mark.quick
def test_a_soft_reset_drops_the_gates_and_protection_returns_within_500_ms():
    bench = Bench("pico_10s", "S-8209AAA", 10).started()
    mark = bench.mark()
    assert last_tick_before_the_drop(bench, bench.soft_reset) < 500
    assert bench.chip.run_until(lambda: bench.gates == ON, mark + 500_000 - bench.mark())


def test_a_trip_and_a_hold_outlive_a_stall_and_a_soft_reset_but_not_a_power_cycle():
    bench = Bench("pico_5s", "S-8209AAA", inputs={"cell2": 4.2}).started()
    bench.run(20_000, cell2=4.02)  # between VCL and VCU
    bench.pause(STALL_US)
    bench.run(260_000)
    bench.soft_reset()
    assert bench.started().gates == (False, True)
    assert bench.edges_since(0, ["co"]) == []
    bench.repl("cellwarden.off()")
    bench.soft_reset()
    assert bench.started().gates == OFF
    bench.chip.power_cycle()
    assert bench.started().gates == ON


def test_with_boot_py_deleted_the_gates_stay_off_and_the_watchdog_locks_nobody_out(started_pico):
    bench = started_pico
    bench.repl("import os\nos.remove('boot.py')")
    assert bench.chip.run_until(lambda: bench.gates == ON, 400_000)
    assert last_tick_before_the_drop(bench, bench.soft_reset) < 500
    assert bench.run(7e6) == []
    assert bench.chip.watchdog_resets == 1
    assert "start() has not run" in bench.repl("print(cellwarden.status())")


def test_ctrl_c_and_reading_the_status_disturb_nothing(started_pico):
    bench = started_pico
    mark = bench.mark()
    bench.chip.begin("while True: pass")
    bench.run(5000)
    bench.chip.console.write(b"\x03")
    with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
        bench.chip.finish()
    bench.repl("print(cellwarden.status(), cellwarden.readings(), cellwarden.events())")
    assert bench.ask("cellwarden.timing()")["late_ticks"] == 0
    assert bench.edges_since(mark) == []


def flip_a_digit(files):
    files["settings.json"] = files["settings.json"].replace(b"AAC", b"AAD")


def unknown_part(files):
    files["settings.json"] = store.encode(store.decode(files["settings.json"]) | {"part": "S-9999"})


def test_damaged_settings_keep_the_gates_off_say_why_and_can_be_mended_at_the_repl():
    bench = Bench(with_own_led("pico_1s"), "S-82A1AAC", change_files=flip_a_digit)
    assert "checksum is wrong" in bench.repl("print(cellwarden.status())")
    assert bench.rig.asserted["fault"]
    bench.repl("cellwarden.off()\ncellwarden.configure('S-82A1AAB')\ncellwarden.save()")
    assert bench.edges_since(0) == []
    assert "AAD" in bench.repl("print(open('settings.json.bad').read())")
    bench.chip.power_cycle()
    assert bench.started().gates == ON
    assert (
        bench.edges_since(bench.mark() - 300_000)[0][0] > 0 and bench.ask("cellwarden.status()")["part"] == "S-82A1AAB"
    )


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (unknown_part, "unknown part"),
        (lambda files: files.pop("settings.json"), "missing"),
        (lambda files: files.update({"board.json": b'{"format": 2}'}), "board format"),
    ],
)
def test_unknown_or_missing_settings_are_never_a_silent_default(damage, reason):
    bench = Bench("pico_1s", "S-82A1AAC", change_files=damage)
    assert reason in bench.repl("print(cellwarden.status())")
    assert bench.edges_since(0) == [] and not bench.rig.asserted["power_hold"]


def test_a_damaged_plan_is_worked_out_anew():
    bench = Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update({"plan.bin": files["plan.bin"][:-4]}))
    assert bench.started().gates == ON
    assert [gate for _, gate, _ in bench.run(1000, vini=0.5)] == ["do"]


@pytest.mark.parametrize("idle", ["low", "high"])
def test_nothing_but_a_whole_overcharge_asserts_the_fuse_output(idle):
    bench = Bench(changed("pico_5s", fuse_idle=idle), "S-8244AAD", None, {"c_ict": 0}).started()
    for phase in range(0, 1500, 250):
        bench.run(3000 + phase, cell1=3.5)
        bench.run(3990, cell1=4.7)
    for _ in range(8):  # a single reading falls into most of these breaks
        bench.run(2300, cell1=3.5)
        bench.run(3990, cell1=4.7)
    assert bench.edges_since(0, ["fuse"]) == []
    for inputs in ({"cell2": 4.6, "cell3": 2.8}, {"cell2": 5.3, "cell3": 3.5}, {"cell2": 9}):
        bench.run(20_000, **inputs | {"cell1": 3.5})
        assert bench.rig.asserted["fault"] and bench.gates == OFF
    bench.rig.set(bench.rest | {"cell1": 4.7})  # a sensor fault stands, so nothing is believed yet
    bench.rig.stuck_address_lines = (15, 1)
    bench.run(20_000)
    bench.rig.stuck_address_lines = (0, 0)
    bench.run(5000, cell1=3.5)
    bench.repl("cellwarden.off()\ncellwarden.on()")
    bench.pause(STALL_US)
    bench.soft_reset()
    bench.started().repl(STOP_TIMER)
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets, 2.1e6, 10_000)
    bench.started().repl("open('settings.json', 'w').close()")
    bench.soft_reset()
    bench.chip.power_cycle()
    bench.run(20_000, cell1=4.1)
    bench.repl("cellwarden.configure('S-8244AAA', c_ict='10nF')\ntime.sleep_ms(200)")
    bench.repl("cellwarden.configure(vcu=4.08)")  # idle time from before must not count
    assert bench.edges_since(0, ["fuse"]) == []
    bench.run(150_000)
    assert bench.rig.asserted["fuse"]
    assert bench.chip.mcu.gpio[16].value == (idle == "low")


def test_pico_1s_holds_its_supply_except_in_power_down_and_late_in_overdischarge():
    bench = Bench("pico_1s", "S-82A1AAC", None, {"tsleep": 0.1}).started()
    bench.soft_reset()
    bench.started().run(125_000, cell1=2.7, vm=2.7)
    assert [on for _, _, on in bench.edges_since(0, ["power_hold"])] == [True]
    bench.run(15_000)
    assert not bench.rig.asserted["power_hold"]
    bench.rig.set({"cell1": 2.9, "vm": 0})
    bench.chip.power_cycle()
    assert bench.started().gates == ON  # VM at 0 V against the pull resistor is a charger, which releases at VDL
    bench.rig.set({"vm": 2.9})
    bench.chip.power_cycle()
    assert bench.started().gates == (True, False) and bench.rig.asserted["power_hold"]
    assert bench.run(2000, cell1=2.7) + bench.run(200_000, vm=-0.6) == [] and bench.rig.asserted["power_hold"]
    assert [gate for _, gate, _ in bench.run(2000, cell1=2.9)] == ["do"]

    bench = Bench("pico_1s", "S-82A1AAI").started()
    bench.run(35_000, cell1=2.5, vm=2.5)
    assert not bench.rig.asserted["power_hold"]
