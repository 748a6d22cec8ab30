"""Nothing that an ordinary program does holds a Pico's tick up."""

import random
import re
from itertools import pairwise

import pytest

from cellwarden import engine
from cellwarden.board import layout
from cellwarden.rules import status_names
from cellwarden_tools.emulator import flash_timing
from cellwarden_tools.emulator.processor import accelerator
from cellwarden_tools.emulator.profile import interrupts
from support import EXAMPLES
from support.board import Bench, nested, with_main, with_own_led

pytestmark = pytest.mark.rp2040
notices_flash_reads = pytest.mark.skipif(not accelerator(), reason="only the accelerator notices a read of the flash")
ON, OFF = (True, True), (False, False)
SHORT_WINDOW_US = (196, 364)  # of the S-82A1AAC
ERASE = "import rp2, time\ntime.sleep_ms(5)\nflash = rp2.Flash()\nflash.ioctl(6, flash.ioctl(4, 0) - 1)"
LOG = "with open('log.csv', 'a') as file: file.write('123456,3.700,0.100,normal\\n')"
# What each program prepares, and what it then does without pause.
PROGRAMS = {
    "a log": ("", LOG),
    "a log on the slowest flash": ("", LOG),
    "30 NeoPixels": ("import neopixel\npixels = neopixel.NeoPixel(machine.Pin(2), 30)", "pixels.write()"),
    "a long hard callback": ("t = machine.Timer(period=1, hard=True, callback=lambda _: time.sleep_us(600))", "pass"),
    "25 nested calls": (nested("time.sleep_ms(1)", 25), "nested(25)"),
    "save()": ("cellwarden.save()", "cellwarden.save()"),
    "interrupts off and on": ("", "lock = machine.disable_irq(); time.sleep_us(350); machine.enable_irq(lock)"),
    "1-Wire": ("import onewire\nbus = onewire.OneWire(machine.Pin(3))", "bus.reset(); bus.write(b'\\x0f' * 9)"),
    "the ADC": ("sensors = [machine.ADC(number) for number in range(5)]", "[each.read_u16() for each in sensors]"),
}


def cut_after(bench, limit_us, **inputs):
    """How long DO takes to go off for these inputs. Then the load is removed, and a charger brings it back."""
    mark = bench.mark()
    bench.rig.set(inputs)
    assert bench.chip.run_until(lambda: not bench.gates[1], limit_us, min(limit_us / 10, 1000))
    bench.run(1500, **bench.rest | {"vm": -0.1})
    assert bench.chip.run_until(lambda: bench.gates == ON, 10_000, 250)
    bench.run(1500, **bench.rest)
    (time, gate, _), _ = bench.edges_since(mark)
    assert gate == "do"
    return time


@pytest.mark.parametrize("name", PROGRAMS)
def test_beside_a_program_no_gate_moves_a_short_is_cut_in_its_window_and_the_delays_are_kept(started_pico, name):
    bench, (prepare, work), pick = started_pico, PROGRAMS[name], random.Random(name)
    mark = bench.mark()
    bench.repl(prepare)
    if "slowest" in name:
        bench.chip.flash.busy_us = flash_timing.LONGEST_US
    bench.chip.begin(f"while True:\n {work}")
    bench.run(500_000 if "log" in name or "save" in name else 100_000)
    assert bench.edges_since(mark) == []
    for _ in range(120 if name == "interrupts off and on" else 25):
        bench.run(pick.uniform(0, 1000))
        assert SHORT_WINDOW_US[0] <= cut_after(bench, 1000, vini=0.3, vm=3.4) <= SHORT_WINDOW_US[1]
    assert cut_after(bench, 20_000, vini=0.05, vm=0.1) == pytest.approx(16_000, abs=600)
    assert cut_after(bench, 40_000, cell1=2.6) == pytest.approx(32_000, abs=1200)
    assert bench.chip.console.received == b"" and bench.chip.watchdog_resets == 0


def erasing_for_good(bench):
    bench.chip.flash.busy_us = dict.fromkeys(flash_timing.TYPICAL_US, 60e6)
    bench.chip.begin(ERASE)
    assert bench.chip.run_until(lambda: bench.chip.flash.is_busy, 100_000)


def statuses_in(bench, steps):
    seen = set()
    for microseconds, inputs in steps:
        bench.run(microseconds, **bench.rest | inputs)
        seen |= set(status_names(bench.rig.statuses, ()))
        for charger in (-0.3, 0):
            bench.run(20_000, **bench.rest | {"vm": charger})
    return seen


SHORT, OVERLOAD, CHARGE = {"vini": 0.9, "vm": 3}, {"vini": 0.12, "vm": 3}, {"vini": -0.15, "vm": -0.5}
TRIPS = {
    ("pico_1s", "S-82A1AAC"): "short_circuit discharge_overcurrent_1 charge_overcurrent overcharge overdischarge",
    ("pico_breadboard", "S-82A1AAC"): "short_circuit discharge_overcurrent_1 overcharge overdischarge",
    ("pico_5s", "S-8245BAB"): "short_circuit overcharge overdischarge sensor_fault discharge_hot",
    ("pico_10s", "S-8209AAA"): "board_discharge_overload overcharge overdischarge sensor_fault",
}


@notices_flash_reads
@pytest.mark.parametrize(("board", "part"), TRIPS)
def test_every_kind_of_trip_a_taken_pin_and_a_stall_work_in_one_erase_and_so_read_no_flash(board, part):
    bench = Bench(board, part).started()
    erasing_for_good(bench)
    steps = [(3000, SHORT), (400_000, {}), (1_200_000, {"cell1": 4.6}), (400_000, {"cell1": 2.1, "vm": 2})]
    if "8209" not in part:
        steps[2:2] = [(40_000, OVERLOAD), (20_000, CHARGE)]
    steps += [(2_700_000, {"th": 0.85})] if "8245" in part else []
    assert statuses_in(bench, [*steps, (20_000, {"cell1": 5.3})]) >= set(TRIPS[board, part].split())
    bench.chip.run_until(lambda: bench.gates == ON, 3e6)
    bench.chip.mcu.write_uint32(0x40014004 + 8 * bench.rig.board.outputs["do"], 5)  # the SIO takes DO's pin
    bench.run(6000)
    assert bench.gates == OFF
    bench.pause(1000)
    assert bench.chip.run_until(lambda: bench.gates == ON, 3e6) and bench.chip.flash.is_busy


@notices_flash_reads
def test_a_spare_output_and_a_bare_boards_led_follow_in_an_erase_too():
    bench = Bench(
        str(EXAMPLES / "pico_1s_with_spares.json"),
        "WARN",
        None,
        {"twarn": 0.01},
        family=EXAMPLES / "low_cell_warning.py",
    ).started()
    erasing_for_good(bench)
    bench.run(12_000, cell1=3.2)
    assert bench.rig.asserted["warning"]

    bench = Bench(with_own_led("pico_bare"), "S-82A1AAC")
    sensing = int(bench.repl("import uctypes\nprint(uctypes.addressof(cellwarden.supervisor.words))"))
    erasing_for_good(bench)
    bench.chip.mcu.write_uint32(sensing + 4 * layout.SENSING_POSTED_VALUE, engine.ZERO + 2_000_000)
    bench.chip.mcu.write_uint32(sensing + 4 * layout.SENSING_POSTED_INPUT, engine.CELL)
    mark = bench.mark()
    bench.run(500_000)
    assert len(bench.edges_since(mark, ["led"])) >= 4 and bench.chip.flash.is_busy


@notices_flash_reads
def test_the_emulator_takes_a_read_of_the_flash_during_a_write_for_a_fault(started_pico):
    mcu = started_pico.chip.mcu
    erasing_for_good(started_pico)
    mcu.write_uint32(mcu.core.vtor + 8, 0x10000101)  # the non-maskable interrupt's code now lies in flash
    with pytest.raises(flash_timing.FlashFault, match="read at 0x100001"):
        started_pico.run(500)


def test_on_a_chip_whose_non_maskable_interrupt_fails_the_board_protects_as_well_as_it_can_and_says_so():
    bench = Bench("pico_1s", "S-82A1AAC")
    del bench.chip.mcu.timer._check_interrupts  # rp2040py's own never raises it
    bench.started()
    assert "no tick got through with interrupts off" in str(bench.ask("cellwarden.status()")["notes"])
    assert SHORT_WINDOW_US[0] <= cut_after(bench, 1000, vini=0.3, vm=3.4) <= SHORT_WINDOW_US[1]
    mark = bench.mark()
    bench.repl(LOG)
    assert bench.gates == OFF and bench.chip.run_until(lambda: bench.gates == ON, 260_000)
    assert len(bench.edges_since(mark)) == 4 and bench.ask("cellwarden.timing()")["stalls"] == 1


def test_a_bare_board_says_so_too():
    bench = Bench("pico_bare", "S-82A1AAC")
    del bench.chip.mcu.timer._check_interrupts
    assert "no tick got through with interrupts off" in str(bench.ask("cellwarden.status()")["notes"])


def test_with_a_heap_that_is_larger_than_the_chips_ram_the_tick_waits_for_the_flash_and_says_so(configured_pico):
    bench = configured_pico
    bench.repl("cellwarden.supervisor.board.chip.ram_bytes = 100_000\ncellwarden.configure('BQ29700')")
    assert "not all in the chip's own RAM" in str(bench.ask("cellwarden.status()")["notes"])
    assert bench.gates == ON and not bench.chip.mcu.core.interrupt_nmi_mask


def test_no_tick_comes_while_new_settings_go_in_however_long_that_takes(configured_pico):
    program = f"""
from cellwarden.planning import handover
carry_over, words = handover.carry_over, cellwarden.supervisor.words
def slowly(old, new, places):
    before = words[{layout.SENSING_UPTIME_US}]
    time.sleep_us(700)
    seen.append(words[{layout.SENSING_UPTIME_US}] - before)
    carry_over(old, new, places)
seen, handover.carry_over = [], slowly
print(cellwarden.configure(vcu=4.3).overrides, seen)"""
    assert configured_pico.repl(program) == "{'vcu': 4.3} [0]" and configured_pico.gates == ON


def test_an_interrupt_of_either_kind_at_any_moment_of_a_tick_neither_doubles_nor_ends_the_ticks(started_pico):
    """A real chip remembers the ordinary one while the other does its work, and both can come at once."""
    bench, pick, core = started_pico, random.Random(1), started_pico.chip.mcu.core
    bench.run(300_000)
    ticks, mark = [], bench.mark()
    bench.chip.on_feed = lambda: ticks.append(bench.mark())
    for _ in range(1500):
        bench.run(pick.uniform(20, 300))
        if core.ipsr != 2:
            core.pending_nmi = core.interrupts_updated = True
            core.waiting = False
    bench.chip.begin(ERASE)
    bench.run(60_000)
    gaps = [later - earlier for earlier, later in pairwise(ticks)]
    assert bench.edges_since(mark) == [] and min(gaps) > 140 and max(gaps) < 360


@pytest.mark.parametrize("program", ["pass", "file = open('unflushed', 'w')\nfile.write('x')"])
def test_a_soft_reset_ends_the_interrupts_well_before_it_gives_the_heap_to_other_code(started_pico, program):
    bench, mcu = started_pico, started_pico.chip.mcu
    heap = int(re.search(r"from (\w+)", bench.repl("import micropython\nmicropython.mem_info(1)"))[1], 16) - 0x20000000

    def meanwhile():
        before = bytes(mcu.sram[heap : heap + 256])
        assert bench.chip.run_until(lambda: not mcu.core.interrupt_nmi_mask, 500_000, 20)
        assert interrupts(bench.chip, 500) == [] and bytes(mcu.sram[heap : heap + 256]) == before

    for phase in range(0, 250, 85):
        bench.repl(program)
        bench.run(phase)
        bench.soft_reset(meanwhile)
        assert bench.started().gates == ON and bench.chip.watchdog_resets == 0


@pytest.mark.parametrize("board", ["pico_1s", "pico_10s", "pico_bare"])
def test_runaway_calls_overrun_only_the_fence_at_the_top_of_the_heap(board):
    bench = Bench(board, "S-82A1AAC")
    fence = int(bench.repl("import uctypes\nprint(uctypes.addressof(cellwarden.supervisor.fence))")) - 0x20000000
    fence += 4 * layout.KEPT_CAUSES_SIZE
    mark = bench.mark()
    attempts = "for length in range(100, 500):\n try: re.match('(.*),', 'a' * length)\n except RuntimeError: pass\n"
    for work in ("pass", "print(end='')", "'%f' % 1.5", "open('f', 'w').close()"):
        attempts += f"def runaway():\n {work}\n runaway()\ntry: runaway()\nexcept RuntimeError: pass\n"
    assert bench.repl("import re\n" + attempts) == ""
    untouched = 0x40000 - fence - len(bytes(bench.chip.mcu.sram[fence:0x40000]).lstrip(b"\0"))  # the stack begins there
    assert 400 < untouched < 0x40000 - fence
    assert bench.edges_since(mark) == [] and bench.ask("cellwarden.timing()")["stalls"] == 0


def test_a_main_py_that_logs_from_its_first_line_on_never_loses_its_load():
    bench = Bench("pico_1s", "S-82A1AAC", **with_main(f"import time\nwhile True:\n {LOG}\n time.sleep(0.2)")).started()
    assert bench.run(1e6) == [] and bench.chip.read_file("log.csv").count(b"\n") >= 3
