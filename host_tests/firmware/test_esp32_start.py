"""The start on an ESP32, whose `machine` is Python code. The expected values are from MicroPython's `ports/esp32`."""

import pytest

from cellwarden.chips import Rp2040
from cellwarden.settings import Settings
from cellwarden_tools.device import build
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.rewrite import for_micropython
from support import ROOT
from support.esp32 import Esp32Bench
from support.link import served

pytestmark = pytest.mark.rp2040
ON, OFF = (True, True), (False, False)


def keep_only_the_stand_in(files):
    first_line = files["boot.py"].splitlines(keepends=True)[0]
    files.clear()
    files["boot.py"] = first_line


@pytest.mark.quick
def test_the_stand_in_begins_as_an_esp32_does():
    chip = Esp32Bench("esp32_bare", "S-82A1AAC", change_files=keep_only_the_stand_in).chip
    for program, printed in [
        ("print(*sorted(name for name in dir() if name[0] != '_'))", "bdev gc vfs"),  # from `_boot.py`
        ("import sys, umachine\nprint(sys.platform, 'machine' in sys.modules)", "esp32 False"),
        ("import machine\nprint(sys.modules['machine'] is machine, machine._machine is umachine)", "True True"),
        ("print(*sorted(name for name in machine.__dict__ if name[0] != '_'))", "Counter Encoder const"),
        ("print(machine.Pin is umachine.Pin, machine.reset_cause() == machine.PWRON_RESET)", "True True"),
        ("rtc = machine.RTC()\nprint(rtc.memory())\nrtc.memory(b'hello')\nprint(rtc.memory())", "b''\nb'hello'"),
    ]:
        assert chip.execute(program).strip() == printed, program
    for program, error in [
        ("import rp2", "ImportError"),
        ("umachine.freq = None", "AttributeError"),
        ("machine.freq(125_000_000)", "ValueError"),
        ("machine.Timer(-1)", "ValueError"),
        ("machine.Timer(1, period=1, hard=True)", "ValueError"),
    ]:
        with pytest.raises(RuntimeError, match=error):
            chip.execute(program)


@pytest.mark.quick
def test_it_protects_and_machine_keeps_every_name(started_esp32):
    bench = started_esp32
    assert bench.gates == ON
    ((time, gate, on),) = bench.run(25_000, vini=0.06, vm=0.3)
    assert (gate, on) == ("do", False) and 16_000 * 0.7 <= time <= 16_000 * 1.3
    assert bench.repl("from umachine import *\nprint(machine.Pin is Pin, machine.Counter.__name__)") == "True Counter"
    with pytest.raises(RuntimeError, match="AttributeError"):
        bench.repl("machine.no_such_name")


def test_a_new_threads_stack_has_room_for_the_tick_and_still_fits_the_chips_memory(started_esp32):
    usual, tick, largest_free_block = 5120, 3000, 11_264  # the last was measured in QEMU
    assert usual + tick <= int(started_esp32.repl("import _thread\nprint(_thread.stack_size())")) < largest_free_block


@pytest.mark.parametrize("reset", ["reset()", "deepsleep(10)"])
def test_a_trip_outlives_a_hard_reset(started_esp32, reset):
    bench = started_esp32
    bench.run(25_000, vini=0.06, vm=3.5)
    mark = bench.mark()
    bench.chip.begin(f"import machine\nmachine.{reset}")
    bench.run(50_000, vini=0)
    assert bench.gates == OFF and bench.started().gates == (True, False) and not bench.edges_since(mark, ["do"])
    assert bench.repl("print(cellwarden.supervisor.cause)") == "a reset"


def test_flash_mends_a_board_whose_guard_has_broken_machine(cli, monkeypatch):
    from cellwarden_tools.emulator import esp32_stand_in

    source = for_micropython((ROOT / "host_tests/released/e331208/firmware/guarded_machine.py").read_text())
    broken = {"lib/cellwarden/ports/guarded_machine.mpy": compile_text(source, "guarded_machine", Rp2040.architecture)}
    broken["boot.py"] = (
        esp32_stand_in.BOOT_LINE + b"import cellwarden.ports.guarded_machine as g\ng._install(g, None)\n"
    )
    bench = Esp32Bench("esp32_1s", "S-82A1AAC", change_files=lambda files: files.update(broken))
    with pytest.raises(RuntimeError, match="maximum recursion depth"):
        bench.run(2e6)
        bench.repl("machine.WDT")
    assert bench.edges_since(0) == []
    files = esp32_stand_in.tree(bench.rig.board, Settings("S-82A1AAC"))
    monkeypatch.setattr(build, "tree", lambda *_: files)
    with served(bench) as server:
        status, printed, errors = cli("flash", "--board", "esp32_1s", "--part", "S-82A1AAC", "--port", server.url)
    assert status == 0 and "CO on, DO on" in printed and bench.gates == ON, printed + errors
