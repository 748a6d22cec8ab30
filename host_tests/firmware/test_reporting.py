"""`report()` and `on_change()` leave a Pico's program its time, its callbacks, its Ctrl-C and its heap."""

import json
import random
from itertools import pairwise

import pytest

from cellwarden_tools.device.report_lines import ReportLines
from support.board import Bench, nested, on_a_full_heap, with_main
from support.esp32 import Esp32Bench

pytestmark = pytest.mark.rp2040
LARGEST = ("pico_10s", "PACK-NMC", 10)
QUEUE = 8  # MicroPython's
TO_A_UART = "cellwarden.report(%g, to=machine.UART(0, %d))\n"
SLOW_STREAM = (
    "class Slow:\n def write(self, data): time.sleep_us(len(data) * 1042)\ncellwarden.report(0.1, to=Slow())\n"
)
# It notes the longest time for which the program did not run, and the share of its time that it had.
WATCH_THE_CLOCK = """
def watch(duration_us):
    began = last = time.ticks_us()
    longest = lost = 0
    while last - began < duration_us:
        now = time.ticks_us()
        longest, lost = max(longest, now - last), lost + (now - last if now - last > 400 else 0)
        last = now
    with open("seen", "w") as file:
        print(longest, 1 - lost / duration_us, file=file)
"""


def uart_lines(bench):
    """Gives a function that gives the reports so far."""
    sent = bytearray()
    bench.chip.mcu.uart[0].on_byte = sent.append
    return lambda: [json.loads(line) for line in bytes(sent).split(b"\n")[:-1]]


def loose_tap(bench, times):
    for _ in range(times):
        bench.run(12_000, cell3=0.9)
        bench.run(12_000, cell3=3.5)


def time_left_to_the_program(bench, meanwhile):
    """Over 0.6 s, which is too short for a garbage collection."""
    bench.chip.begin(f"import gc, time\n{WATCH_THE_CLOCK}\ngc.collect()\nwatch(600_000)")
    bench.run(60_000)
    meanwhile()
    assert bench.chip.run_until(lambda: "seen" in bench.chip.file_system().listdir("/"), 2e6, 100_000)
    bench.run(100_000)
    longest_us, share = bench.chip.read_file("seen").split()
    return int(longest_us), float(share)


@pytest.mark.parametrize("stream", ["USB", "a UART", "a slow stream", "USB that is not read", "USB that is unplugged"])
def test_no_callback_lasts_10_ms_and_the_program_keeps_nearly_half_of_its_time(stream):
    bench = Bench(*LARGEST).started()
    calls = {"a UART": TO_A_UART % (0.1, 9600), "a slow stream": SLOW_STREAM}
    bench.repl("cellwarden.on_change(lambda event: None)\nimport gc\ngc.collect()")

    def meanwhile():
        if "not read" in stream:
            bench.stop_reading()
        if "unplugged" in stream:
            bench.suspend_usb()
        bench.run(1000, vini=0.3, vm=30)
        bench.run(20_000, vini=0)
        loose_tap(bench, 2)

    bench.repl("def begin():\n " + calls.get(stream, "cellwarden.report(0.1)").replace("\n", "\n "))
    bench.repl("begin()\ncellwarden.repl.streaming.paused = True")
    bench.repl("def go_on(timer): cellwarden.repl.streaming.paused = False")
    bench.repl("timer = machine.Timer(mode=0, period=70, callback=go_on)")
    longest_us, share = time_left_to_the_program(bench, meanwhile)
    assert longest_us < 10_000 and 0.4 < share < 0.85  # with more, no report was made


def test_a_host_that_stops_reading_after_other_text_holds_nothing_up_and_is_told_what_it_missed():
    program = "import cellwarden, machine, time\ncellwarden.report(0.1)\nbeat = machine.Pin(2, machine.Pin.OUT)\n"
    program += "stop = machine.Pin(3, machine.Pin.IN, machine.Pin.PULL_DOWN)\nwhile not stop():\n time.sleep_ms(5)\n"
    program += "print('one')\nprint('two')\nwhile True:\n beat.toggle()\n time.sleep_ms(5)"
    bench, beats = Bench("pico_1s", "S-82A1AAC", **with_main(program)).started(), []
    bench.chip.mcu.gpio[3].set_input_value(False)
    bench.chip.mcu.gpio[2].add_listener(lambda *_: beats.append(bench.mark()))
    received = bench.chip.console.received
    assert bench.chip.run_until(lambda: received.count(b"}\r\n") == 2, 3e6)
    go_on = bench.stop_reading()
    bench.chip.mcu.gpio[3].set_input_value(True)
    bench.run(1e6)
    assert len(beats) > 150 and max(later - earlier for earlier, later in pairwise(beats[1:])) < 16_000
    go_on()
    bench.run(200_000)
    assert 8 <= sum(line["missed"]["lines"] for line in ReportLines().feed(bytes(received))) <= 10


def test_each_line_on_usb_is_whole_beside_a_program_that_prints_without_pause():
    bench = Bench(*LARGEST).started()
    bench.repl("time.sleep_ms(50)")  # from then on, the emulator's host leaves out no frame
    bench.chip.begin("cellwarden.report(0.1)\nwhile True:\n print('talk')")
    assert bench.chip.run_until(lambda: b"talk" in bench.chip.console.received, 3e6)
    bench.run(1000, vini=0.3, vm=30)
    bench.run(2_000_000, vini=0)
    printed = bytes(bench.chip.console.received).rpartition(b"talk")[0]
    assert len(ReportLines().feed(printed)) == printed.count(b'{"cellwarden"') >= 12


def test_it_takes_one_place_in_the_queue_at_most_and_none_when_nothing_is_new(started_pico):
    bench = started_pico
    bench.repl("""
import micropython
def count(_):
    time.sleep_ms(300)
    try:
        while True:
            micropython.schedule(len, "")
            free.append(1)
    except RuntimeError:
        pass
def free_places():
    free.clear()
    micropython.schedule(count, 0)
    time.sleep_ms(20)
    return len(free)
free, told = [], []
cellwarden.on_change(told.append)
""" + TO_A_UART % (60, 115_200) + "time.sleep_ms(400)")  # fmt: skip
    assert bench.repl("print(free_places())") == str(QUEUE)
    bench.chip.begin("print(free_places())\ntime.sleep_ms(200)\nprint(len(told))")
    for _ in range(4):
        bench.run(20_000)
        bench.run(3000, vini=0.3, vm=3.5)
        bench.run(5000, vini=0, vm=0)
    assert bench.chip.finish().split() == [str(QUEUE - 1), "8"]


def test_a_slow_reader_gets_whole_lines_and_is_told_how_many_lines_and_events_it_missed(started_pico):
    bench, lines = started_pico, uart_lines(started_pico)
    bench.repl(TO_A_UART % (0.1, 38_400))
    for _ in range(25):
        bench.run(2000, vini=0.3, vm=3.5)
        bench.run(5000, vini=0, vm=0)
    assert bench.chip.run_until(
        lambda: any(event["number"] == 51 for line in lines() for event in line["events"]), 12e6, 2e5
    )
    numbers = [event["number"] for line in lines() for event in line["events"]]
    missed = sum(line["missed"]["events"] for line in lines())
    assert numbers == sorted(set(numbers)) and missed == 51 - len(numbers) > 0
    for earlier, later in pairwise(lines()):
        assert later["missed"]["lines"] + 1 == pytest.approx((later["uptime_us"] - earlier["uptime_us"]) / 1e5, abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_one_ctrl_c_ends_the_program_at_any_moment_and_the_lines_go_on(started_pico, seed):
    bench, chance, lines = started_pico, random.Random(seed), uart_lines(started_pico)
    bench.repl("cellwarden.on_change(lambda event: time.sleep_ms(20))\n" + TO_A_UART % (0.1, 921_600))
    for _ in range(12):
        bench.chip.begin("while True: pass")
        bench.run(2000, vini=0.3, vm=3.5)
        bench.run(chance.randint(1000, 60_000), vini=0, vm=0)
        bench.press_ctrl_c()
        with pytest.raises(RuntimeError, match="KeyboardInterrupt"):
            bench.chip.finish(100_000)
    before = len(lines())
    assert bench.chip.run_until(lambda: len(lines()) > before + 2, 3e6, 100_000)
    assert b"Traceback" not in bench.chip.console.received


def test_a_program_at_the_end_of_its_stack_or_of_the_heap_only_puts_the_reports_off(started_pico):
    bench, lines = started_pico, uart_lines(started_pico)
    bench.repl(
        "told = []\ncellwarden.on_change(lambda event: told.append(event.number))\n" + TO_A_UART % (0.1, 921_600)
    )
    programs = [nested("time.sleep_ms(60)", depth) for depth in range(18, 36)]
    programs += [on_a_full_heap("time.sleep_ms(200)", free) for free in (0, 1000)]
    numbers = []
    for program in programs:
        bench.chip.begin("import time\ntry:\n " + program.replace("\n", "\n ") + "\nexcept RuntimeError:\n pass")
        bench.run(20_000)
        bench.run(2000, vini=0.3, vm=3.5)
        bench.run(5000, vini=0, vm=0)
        assert bench.chip.finish(20e6) == ""
        numbers.extend((len(numbers) + 2, len(numbers) + 3))  # the trip and its release
        assert bench.chip.run_until(lambda: f"'number': {numbers[-1]}" in str(lines()), 2e6, 20_000)
    assert bench.repl("print(told)") == str(numbers)
    assert [event["number"] for line in lines() for event in line["events"]] == [1, *numbers]


def test_a_line_that_the_tools_cut_short_loses_no_event(started_pico):
    bench, sent = started_pico, bytearray()
    bench.chip.mcu.uart[0].on_byte = sent.append
    bench.repl(TO_A_UART % (60, 38_400))
    assert bench.chip.run_until(lambda: sent, 1e6)
    bench.repl("for paused in (1, 0):\n cellwarden.repl.streaming.paused = paused\n time.sleep_ms(100)")
    bench.run(500_000)
    assert [event["number"] for line in ReportLines().feed(bytes(sent)) for event in line["events"]] == [1]


def test_a_save_at_each_start_does_not_let_the_plan_grow(started_pico):
    sizes = []
    for _ in range(2):
        started_pico.repl("cellwarden.save()")
        started_pico.soft_reset()
        sizes.append(started_pico.repl("print(len(cellwarden.supervisor.table))"))
    assert sizes[0] == sizes[1]


def test_a_stream_that_fails_is_named_once_and_on_change_goes_on(started_pico):
    bench = started_pico
    broken = "class Broken:\n def write(self, data): raise OSError('unplugged')\n"
    printed = bench.repl(f"{broken}cellwarden.on_change(print)\ncellwarden.report(0.1, Broken())\ntime.sleep(0.5)")
    assert printed.count("unplugged") == 1
    assert "off()" in bench.repl("cellwarden.off()\ntime.sleep_ms(50)")


def test_the_largest_set_up_leaves_60_kb_and_can_be_changed_beside_reports_and_a_users_data():
    bench = Bench(*LARGEST).started()
    free = "\nimport gc\ntime.sleep_ms(200)\ngc.collect()\nprint(gc.mem_free())"
    watch = "cellwarden.on_change(lambda event: None)\n" + TO_A_UART % (1, 115_200)
    assert int(bench.repl(f"cellwarden.configure(vcu=4.2)\ncellwarden.save()\n{watch}{free}")) >= 60_000
    bench.soft_reset()
    bench.run(100_000)
    lines = uart_lines(bench)
    bench.repl(f"data = [bytearray(200) for _ in range(50)]\n{watch}cellwarden.configure(vcu=4.21)\ncellwarden.save()")
    loose_tap(bench, 8)
    assert bench.chip.run_until(lambda: any(e["number"] == 17 for line in lines() for e in line["events"]), 4e6, 50_000)
    assert lines()[-1]["settings"]["vcu"] == pytest.approx(4.21)


def test_a_callback_may_change_the_settings_beside_reports(started_pico):
    bench, lines = started_pico, uart_lines(started_pico)
    callback = "lambda event: told.append(event.number) or event.tripped and cellwarden.configure(vdl=2.5)"
    bench.repl(f"told = []\ncellwarden.on_change({callback})\n" + TO_A_UART % (0.2, 921_600))
    bench.run(2000, vini=0.3, vm=3.5)
    bench.run(5000, vini=0, vm=0)
    assert bench.chip.run_until(lambda: lines() and lines()[-1]["settings"]["vdl"] == 2.5, 8e6, 100_000)
    assert bench.repl("print(told)") == "[2, 3]"


@pytest.mark.parametrize("reset", ["soft", "hard", "on an ESP32"])
def test_a_cause_outlives_a_reset(reset):
    bench = (Esp32Bench("esp32_1s", "S-82A1AAC") if "ESP32" in reset else Bench("pico_1s", "S-82A1AAC")).started()
    bench.run(400_000)
    bench.run(25_000, vini=0.07, vm=3.5)
    bench.run(30_000, vini=0)
    (before,) = bench.ask("cellwarden.events()")[-1]["causes"].values()
    if reset == "hard":
        bench.chip.begin("import machine, time\ntime.sleep_ms(5)\nmachine.reset()")
        bench.run(600_000)
    else:
        bench.soft_reset()
    bench.run(400_000)
    assert before.endswith("A, over 6.8 A for 16 ms") and before in bench.ask("cellwarden.status()")["reasons"][0]


def test_on_an_esp32_a_save_is_named_as_one(started_esp32):
    started_esp32.repl("cellwarden.save()")
    stalls = [event["text"] for event in started_esp32.ask("cellwarden.events()") if event["kind"] == "stall"]
    assert stalls[-1] == "save() wrote the settings to flash: CO OFF, DO OFF"
