"""Each call of `machine`, `rp2` and `sys` works beside the tick, or raises with the cause."""

from itertools import pairwise

import pytest

from cellwarden.board import Board, layout
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.non_maskable import NON_MASKABLE
from support.board import STOP_TIMER, Bench, has_radio, with_main
from support.esp32 import Esp32Bench

pytestmark = pytest.mark.rp2040
ON, OFF = (True, True), (False, False)
QUIET_SPELL_US = 250_000


def levels_of(bench, gpio):
    """From now on: each moment in microseconds at which this pin changes, and whether it is then driven low."""
    changes = []

    def note(state, last):
        if (state.name == "LOW") != (last.name == "LOW"):
            changes.append((bench.mark(), state.name == "LOW"))

    bench.chip.mcu.gpio[gpio].add_listener(note)
    return changes


def lengths(changes, low):
    return [later - time for (time, is_low), (later, _) in pairwise(changes) if is_low == low]


@pytest.mark.parametrize("timing", [1, 0])
def test_neopixels_get_their_bits_in_time_beside_a_long_callback_and_the_users_own_state_machines(started_pico, timing):
    bench, data = started_pico, bytes(range(0, 256, 3))[:48]
    high_0, low_0, high_1, low_1 = (400, 850, 800, 450) if timing else (800, 1700, 1600, 900)
    bench.repl(
        f"import neopixel, rp2\npixels = neopixel.NeoPixel(machine.Pin(2), 16, timing={timing})\npixels.write()\n"
        "own = rp2.StateMachine(3, rp2.asm_pio()(lambda: pull()))\nown.put(7)\n"
        "t = machine.Timer(period=1, hard=True, callback=lambda _: time.sleep_us(600))"
    )
    changes, mark = levels_of(bench, 2), bench.mark()
    # The emulator times an edge only to the instruction, so let USB and its long interrupt entries come to rest.
    assert bench.repl(f"pixels.buf[:] = {data!r}\ntime.sleep_ms(5)\npixels.write()\nprint(own.tx_fifo())") == "1"
    bits = [byte >> place & 1 for byte in data for place in range(7, -1, -1)]
    changes = changes[-2 * len(bits) :]
    # A WS2812 allows 150 ns either way.
    assert lengths(changes, False) == pytest.approx([(high_1 if bit else high_0) / 1000 for bit in bits], abs=0.1)
    assert lengths(changes, True) == pytest.approx([(low_1 if bit else low_0) / 1000 for bit in bits[:-1]], abs=0.1)
    assert bench.edges_since(mark) == [] and bench.chip.mcu.gpio[2].value.name == "LOW"


def test_a_bitstream_that_cannot_be_sent_is_refused(started_pico):
    with pytest.raises(RuntimeError, match="1/7 of the longest"):
        started_pico.repl("machine.bitstream(2, 0, (400, 9000, 800, 450), b'x')")
    started_pico.repl("machine.bitstream(2, 0, (400, 2800, 800, 450), b'x')")
    with pytest.raises(RuntimeError, match="needs a free state machine"):
        started_pico.repl(
            "import rp2\nown = [rp2.StateMachine(n) for n in range(7)]\nmachine.bitstream(2, 0, (400,) * 4, b'x')"
        )


def test_1_wire_keeps_its_slots_and_no_tick_breaks_into_a_reset_or_a_read(started_pico):
    bench, core, entered = started_pico, started_pico.chip.mcu.core, []
    bench.repl("import onewire\nbus = onewire.OneWire(machine.Pin(3))")
    changes = levels_of(bench, 3)
    bench.repl("bus.write(b'\\x55' * 100)")
    ones, zeros = lengths(changes, True)[0::2], lengths(changes, True)[1::2]
    assert len(ones + zeros) == 800 and 1 < min(ones) <= max(ones) < 15 and 58 < min(zeros) <= max(zeros) < 65
    bench.chip.begin("for _ in range(200): bus.reset(); bus.readbyte()")
    bench.chip.run(300_000, lambda cycles: entered.append(core.ipsr))
    assert 16 in entered and NON_MASKABLE not in entered


def test_soft_i2c_keeps_its_bits_and_their_least_times(started_pico):
    bench = started_pico
    bench.repl("pins = [machine.Pin(n, machine.Pin.IN, machine.Pin.PULL_UP) for n in (2, 3)]")
    bench.repl("bus = machine.SoftI2C(scl=pins[0], sda=pins[1], freq=100_000)")
    clock, data = levels_of(bench, 2), levels_of(bench, 3)
    assert bench.repl("print(bus.scan())") == "[]"
    rises = [time for time, is_low in clock if not is_low]
    bits = "".join("0" if [low for at, low in data if at < time][-1] else "1" for time in rises)
    assert bits == "".join(f"{address:07b}010" for address in range(8, 120))  # to write; no answer; the stop
    assert min(lengths(clock, True)) >= 4.7 and min(lengths(clock, False)) >= 4


def test_the_gates_are_off_before_a_dht_is_read_and_come_back(started_pico):
    bench, gates = started_pico, set()
    bench.repl("import dht\nsensor = dht.DHT22(machine.Pin(3))")
    bench.chip.mcu.gpio[3].add_listener(lambda *_: gates.add(bench.gates))
    with pytest.raises(RuntimeError, match="ETIMEDOUT"):
        bench.repl("sensor.measure()")
    assert gates == {OFF} and bench.chip.run_until(lambda: bench.gates == ON, QUIET_SPELL_US + 5000)
    assert "read a DHT sensor" in bench.ask("cellwarden.events()")[1]["text"]


READ_ALL = (
    "print([machine.ADC(source).read_u16() >> 4 for source in (26, 1, machine.Pin(28), 3, machine.ADC.CORE_TEMP)])"
)


@pytest.mark.parametrize(
    "around",
    [
        "{}",
        "lock = machine.disable_irq()\n{}\nmachine.enable_irq(lock)",
        "machine.ADC(4).read_u16()\ncellwarden.configure('BQ29700')\n{}",
        STOP_TIMER + "\n{}",
    ],
    ids=["plainly", "with interrupts off", "after a new start", "without a tick"],
)
def test_the_adc_reads_each_pin_and_the_thermometer(started_pico, around):
    bench, volts = started_pico, {"vini": 0.011, "vm": 0.05, "cell1": 3.9}
    bench.run(2000, **volts)
    bench.repl("machine.Pin(29, machine.Pin.OUT, value=1)")
    channels = sorted(bench.rig.board.channels.items(), key=lambda channel: channel[1]["gpio"])
    ours = [round((volts[name] - each["volts_at_zero"]) / each["volts_per_count"]) for name, each in channels]
    assert bench.repl(around.format(READ_ALL)) == str([*ours, 4095, 876])  # 0.706 V at 27 C


def test_the_adc_works_in_a_hard_interrupt_and_leaves_one_of_the_boards_outputs_its_pin():
    description = boards.load("pico_1s").description
    bench = Bench(
        "pico_1s" if has_radio() else Board(description | {"outputs": description["outputs"] | {"fault": 29}}),
        "S-82A1AAC",
    ).started()
    mark = bench.mark()
    bench.repl("" if has_radio() else "machine.ADC(29).read_u16()")
    program = "sensor, seen = machine.ADC(4), [0]\ndef read(_): seen[0] = sensor.read_u16() >> 4\n"
    assert (
        bench.repl(program + "t = machine.Timer(period=3, hard=True, callback=read)\ntime.sleep_ms(20)\nprint(seen)")
        == "[876]"
    )
    with pytest.raises(RuntimeError, match="doesn't have ADC capabilities"):
        bench.repl("machine.ADC(22)")
    assert bench.edges_since(mark) == [] and bench.ask("cellwarden.timing()")["corrections"] == 0


def test_a_silent_adc_raises(started_pico):
    started_pico.rig.converter.is_silent = True
    with pytest.raises(RuntimeError, match="does not finish its conversions"):
        started_pico.repl("machine.ADC(4).read_u16()")


@pytest.mark.parametrize("timeout_ms", [300, 2500])
def test_a_users_watchdog_resets_a_hung_program_after_its_own_timeout_with_the_trips_kept(started_pico, timeout_ms):
    bench = started_pico
    bench.run(2000, vini=0.3, vm=3.5)
    bench.rig.set({"vini": 0})
    mark = bench.mark()
    bench.repl(f"dog = machine.WDT(timeout={timeout_ms})\nfor _ in range(5): time.sleep_ms(200); dog.feed()")
    bench.repl("for _ in range(3): machine.lightsleep(5); dog.feed()")
    fed = bench.mark()
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets, 3e6)
    assert bench.mark() - fed == pytest.approx(timeout_ms * 1000, abs=5000)
    status = bench.started().ask("cellwarden.status()")
    assert status["status"] == ["short_circuit"] and "a WDT was not fed" in status["notes"][-1]
    assert bench.edges_since(mark, ["do"]) == []


def test_a_users_watchdog_stays_theirs_through_a_new_start_and_still_notices_a_dead_tick(started_pico):
    bench = started_pico
    bench.repl("cellwarden.configure(vcu=4.3)\ndog = machine.WDT(timeout=4000)\ncellwarden.configure('BQ29700')")
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets, 4e6, 10_000)
    bench.started().run(200_000)
    bench.chip.begin(
        f"import time\ndog = machine.WDT(timeout=300)\n{STOP_TIMER}\nwhile True: dog.feed(); time.sleep_ms(50)"
    )
    assert bench.chip.run_until(lambda: bench.chip.watchdog_resets == 2, 600_000)


def test_after_a_soft_reset_the_tick_feeds_the_watchdog_again(started_pico):
    started_pico.repl("machine.WDT(timeout=500)")
    started_pico.soft_reset()
    assert started_pico.started().run(700_000) == [] and started_pico.chip.watchdog_resets == 0


def test_a_feed_counts_straight_after_a_sleep_and_at_the_same_microsecond_of_a_later_second(started_pico):
    bench, feeds = started_pico, []
    bench.repl("dog, port, words = machine.WDT(timeout=900), cellwarden.supervisor.port, cellwarden.supervisor.words")
    bench.repl(f"port.pause({layout.STALL_SLEEP})\ndog.feed()")
    bench.chip.on_feed = lambda: feeds.append(bench.mark())
    bench.repl("dog.feed()")
    bench.repl(f"words[{layout.SENSING_STALL_CAUSE}] = 0")
    bench.repl(f"for _ in range(2): words[{layout.SENSING_UPTIME_SECONDS}] += 1; dog.feed()")
    assert len(feeds) == 3


def test_on_an_esp32_only_the_user_feeds_a_watchdog_of_their_own(started_esp32):
    bench = started_esp32
    bench.repl("dog = machine.WDT(timeout=1000)")
    made = bench.mark()
    bench.run(300_000)
    assert bench.rig.watchdog_ms == 1000 and bench.rig.watchdog_fed_at < made
    bench.repl("dog.feed()")
    assert bench.rig.watchdog_fed_at > made + 300_000


def test_the_boot_loader_is_reached_with_the_gates_off(started_pico):
    bench, at_the_reset = started_pico, []
    bench.chip.on_reset = lambda: at_the_reset.append((bench.gates, bench.chip.scratch[4]))
    bench.chip.begin("import machine, time\ntime.sleep_ms(5)\nmachine.bootloader()")
    bench.chip.run_until(lambda: at_the_reset, 300_000)
    assert at_the_reset == [(OFF, 0xB007C0D3)]  # by this mark the boot ROM goes on where it was told to


EXITS = ["import sys\nsys.exit()", "from sys import exit\nexit(1)", "raise SystemExit", "import usys\nusys.exit('no')"]


@pytest.mark.parametrize(
    ("kind", "board", "ending"), [(Bench, "pico_1s", each) for each in EXITS] + [(Esp32Bench, "esp32_1s", EXITS[0])]
)
def test_a_main_py_that_exits_runs_once_and_no_gate_moves(kind, board, ending):
    bench = kind(
        board, "S-82A1AAC", **with_main(f"import time\ntime.sleep_ms(100)\nprint('ran')\n{ending}\nprint('ran')")
    ).started()
    assert bench.run(1.2e6) == [] and bench.chip.console.received.count(b"ran") == 1
    assert bench.chip.console.received.endswith(b">>> ")


def test_sys_is_otherwise_as_it_was_and_a_soft_reset_can_still_be_asked_for(started_pico):
    bench = started_pico
    program = """
import os, sys
os.mkdir("elsewhere")
for name, text in (("__init__", "from . import inner"), ("inner", "found = 1")):
    with open("elsewhere/%s.py" % name, "w") as file: file.write(text)
usual, sys.path = sys.path, []
try: import elsewhere
except ImportError: print("unseen")
sys.path = usual
import elsewhere
try: sys.exit(3)
except SystemExit as error: print(error.args, elsewhere.inner.found)
from sys import *
print(platform)"""
    assert bench.repl(program).split("\n") == ["unseen", "(3,) 1", "rp2"]
    bench.chip.begin("machine.soft_reset()")
    assert bench.chip.run_until(lambda: b"soft reboot" in bench.chip.console.received, 500_000)


def test_every_name_of_machine_and_rp2_is_there_however_it_is_imported():
    def import_early(files):
        line = b"from machine import ADC as early_adc\nimport rp2, machine\nstock = set(dir(machine) + dir(rp2))\n"
        files["boot.py"] = files["boot.py"].replace(b"import micropython\n", b"import micropython\n" + line)

    bench = Bench("pico_1s", "S-82A1AAC", change_files=import_early).started()
    missing = "print([name for name in stock if name[0] != '_' and name not in globals()], early_adc is ADC)"
    assert bench.repl("from machine import *\nfrom rp2 import *\n" + missing) == "[] True"
    assert bench.repl("print(hasattr(machine, 'StateMachine'), hasattr(rp2, 'ADC'))") == "False False"


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        ("rp2.StateMachine(7)", "rp2.StateMachine(6, idle).active(1)"),
        ("rp2.PIO(1).state_machine(3, idle)", "rp2.PIO(1).state_machine(2, idle).active(1)"),
        ("rp2.PIO(1).remove_program()", "rp2.PIO(1).add_program(idle)\nrp2.PIO(1).remove_program(idle)"),
    ],
)
def test_a_call_that_would_disarm_the_dead_man_is_refused(started_pico, call, remedy):
    bench = started_pico
    mark = bench.mark()
    with pytest.raises(RuntimeError, match=r"ValueError: .* cellwarden's dead-man"):
        bench.repl(f"import rp2\nidle = rp2.asm_pio()(lambda: pull())\n{call}")
    bench.repl(remedy + "\ntime.sleep_ms(6)")
    assert bench.edges_since(mark) == []


def test_an_esp32_refuses_what_would_disturb_its_tick_and_allows_the_rest(started_esp32):
    bench = started_esp32
    bench.run(2000, cell1=3.9)
    mark = bench.mark()
    cell = bench.rig.board.channels["cell1"]
    for call, words in {
        "machine.Timer(0)": "use Timer.1.",
        "machine.RTC().memory(b'mine')": "use a file",
        f"machine.ADC(machine.Pin({cell['gpio']}), atten=machine.ADC.ATTN_0DB)": "leave atten out",
        f"machine.ADC({cell['gpio']}).atten(0)": "leave atten out",
        "machine.ADC(37).width(9)": "12 bits",
        "machine.ADC(32)": "digital pins",
    }.items():
        with pytest.raises(RuntimeError, match=words):
            bench.repl(call)
    bench.repl("fired = []\nmachine.Timer(1, period=5, mode=0, callback=fired.append)\ntime.sleep_ms(10)")
    fired, microvolts = map(int, bench.repl(f"print(len(fired), machine.ADC({cell['gpio']}).read_uv())").split())
    counts = (3.9 - cell["volts_at_zero"]) / cell["volts_per_count"]
    assert fired == 1 and microvolts == pytest.approx(counts * 1024, abs=2000)
    assert bench.edges_since(mark) == []
