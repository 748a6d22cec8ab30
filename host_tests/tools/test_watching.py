"""`cellwarden.report()`, and a `monitor` that leaves the board's program running."""

import json
import random
from itertools import pairwise
from types import SimpleNamespace

import pytest

from cellwarden_tools import EmulatedBoard
from cellwarden_tools.device.report_lines import OPENING, ReportLines
from cellwarden_tools.link.connection import Connection
from support.board import Bench
from support.browser import running
from support.link import mpremote, served

emulated = pytest.mark.rp2040
COUNTING = "import cellwarden, time\n%s\nturn = 0\nwhile True:\n turn += 1\n print('turn', turn)\n time.sleep_ms(30)\n"


def with_program(source):
    return Bench("pico_1s", "S-82A1AAC", change_files=lambda files: files.update({"main.py": source.encode()}))


@pytest.mark.parametrize("seed", range(20))
def test_reports_are_found_among_any_other_text_however_it_is_cut_up(seed):
    chance, lines = random.Random(seed), ReportLines()
    noise = [b"", b">>> ", b"\xff\xfe\r\n", b'{"a": 1}\r\n', OPENING + b'"broken\r\n', b"no end of line"]
    printed = b"".join(chance.choice(noise) + OPENING + b'"n": %d}\r\n' % number for number in range(10))
    cuts = [0, *sorted(chance.sample(range(len(printed)), 15)), len(printed)]
    found = [report for start, end in pairwise(cuts) for report in lines.feed(printed[start:end])]
    assert [report["n"] for report in found] == list(range(10))


@emulated
def test_a_report_to_a_uart_has_each_event_once_and_at_once(tmp_path):
    program = "import cellwarden, machine\ncellwarden.report(60, to=machine.UART(0, 115200, txbuf=2048))\n"
    (tmp_path / "main.py").write_text(program)
    board = EmulatedBoard("S-82A1AAC", main=tmp_path / "main.py")
    board.wait_for(lambda: board.uart.lines)
    board.set(cell1=2.5)
    board.wait_for(lambda: len(board.uart.lines) == 2, "1s")
    first, second = map(json.loads, board.uart.lines)
    assert (first["do"], second["do"], second["status"]) == (True, False, ["overdischarge"])
    assert [event["number"] for event in first["events"] + second["events"]] == [1, 2]
    assert second["readings"]["cells"] == [pytest.approx(2.5, abs=0.01)] and "cellwarden" not in board.console


@emulated
def test_a_bad_argument_is_refused_and_none_ends_the_lines(started_pico):
    bench = started_pico
    for call, words in (("0", "every: give"), ("'1'", "every: give"), ("1, to=5", "to: give a UART")):
        assert words in bench.repl(f"try:\n cellwarden.report({call})\nexcept ValueError as error:\n print(error)")
    source = (
        "import time\ncellwarden.report(0.1)\ntime.sleep(0.5)\ncellwarden.report(None)\nprint('end')\ntime.sleep(0.3)"
    )
    *reports, last = bench.repl(source).splitlines()
    assert last == "end" and 2 <= len([json.loads(line) for line in reports]) <= 6


@emulated
def test_monitor_leaves_a_reporting_program_running(cli):
    bench = with_program(COUNTING % "cellwarden.report(0.2)")
    assert bench.chip.run_until(lambda: OPENING in bench.chip.console.received, 3e6)
    with served(bench) as server:
        status, printed, warned = cli("monitor", "--port", server.url, "--count", 4, "--json")
    assert (status, warned) == (0, "") and json.loads(printed.splitlines()[-1])["do"] is True
    assert bench.chip.run_until(lambda: b"turn" in bench.chip.console.received, 3e5)


@emulated
def test_monitor_says_that_it_interrupts_and_printed_events_do_not_hang_it(cli):
    flicker = "machine.Timer(-1, period=70, callback=lambda timer: print('noise'), hard=False)"
    bench = with_program(COUNTING % f"import machine\ncellwarden.on_change(print)\ntimer = {flicker}")
    assert bench.chip.run_until(lambda: b"turn" in bench.chip.console.received, 3e6)
    bench.rig.set({"cell1": 4.6})
    with served(bench) as server:
        status, printed, warned = cli("monitor", "--port", server.url, "--count", 8, "--json")
    assert status == 0 and "interrupted" in warned and "overcharge" in printed


# This leaves one gap of about three lines, and many small ones.
_FRAGMENT_THE_HEAP = """
cellwarden.status(), cellwarden.readings(), cellwarden.events()
import gc, select
gc.collect()
gap, pieces = bytearray(4600), [None] * 400
try:
    for place in range(400):
        pieces[place] = bytearray(500)
except MemoryError:
    gap = pieces[0] = None
for place in range(0, 400, 2):
    pieces[place] = None
"""


@emulated
def test_monitor_needs_no_room_for_copies_of_its_line(started_pico, cli):
    started_pico.repl(_FRAGMENT_THE_HEAP)
    with served(started_pico) as server:
        printed = cli("monitor", "--port", server.url, "--count", 1, "--duration", 1, "--json")[1]
    assert json.loads(printed)["do"] is True and 1000 < len(printed) < 2000


@emulated
def test_monitor_has_room_for_every_kept_event_after_a_save(started_pico, cli):
    started_pico.repl("cellwarden.configure(vcu=4.3)\ncellwarden.save()\ntime.sleep(0.5)")
    started_pico.repl("for _ in range(20):\n cellwarden.off()\n cellwarden.on()")
    with served(started_pico) as server:
        printed = cli("monitor", "--port", server.url, "--count", 1, "--duration", 1, "--json")[1]
    numbers = [event["number"] for event in json.loads(printed)["events"]]
    assert numbers == list(range(numbers[0], numbers[0] + 32))


@emulated
def test_emulate_serves_mpremote_and_a_watcher_at_once_while_a_scenario_plays(tmp_path):
    (tmp_path / "main.py").write_text("import cellwarden\nanswer = 42\ncellwarden.report(0.2)\n")
    (tmp_path / "short.toml").write_text('part = "S-82A1AAC"\n[[step]]\nat = "1s"\nload = "short"\n')
    arguments = [
        "--board",
        "pico_1s",
        "--port",
        0,
        "--main",
        tmp_path / "main.py",
        "--scenario",
        tmp_path / "short.toml",
    ]
    with running("emulate", *arguments) as (_, announced):
        with Connection(announced["url"], listening=True) as link:  # a slow emulator takes long to its first report
            assert any(b"cellwarden" in link.read(1) for _ in range(120))
        mpremote_sees = SimpleNamespace(url=announced["url"])
        with running("monitor", "--port", announced["url"], "--duration", 120) as (monitor, _):
            assert any("short_circuit" in json.loads(line).get("status", ()) for line in monitor.stdout)
            assert mpremote(mpremote_sees, "resume", "exec", "print(answer)").split() == ["42"]
            assert all(monitor.stdout.readline() for _ in range(5)) and monitor.poll() is None
