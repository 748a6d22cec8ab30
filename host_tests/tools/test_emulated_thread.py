"""A program that starts a thread, for which the emulator has no second core."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.rp2040
REASON = "started a thread, and the emulator has no second core"


@pytest.fixture
def main(tmp_path):
    (tmp_path / "main.py").write_text("import _thread, time\ntime.sleep_ms(50)\n_thread.start_new_thread(print, ())\n")
    return tmp_path / "main.py"


def test_a_test_fails_at_once_with_the_reason(board, main):
    b = board("S-82A1AAC", main=main)
    with pytest.raises(ValueError, match=REASON):
        b.advance("1s")


def test_soft_resets_and_locks_are_no_threads():
    from cellwarden_tools.emulator.chip import Chip

    chip = Chip({})
    for _ in range(2):
        assert chip.execute("import _thread\nwith _thread.allocate_lock():\n print(_thread.get_ident())") == "1\n"
        chip.console.write(b"\x04")
        assert chip.run_until(lambda: b"soft reboot\r\nraw REPL" in chip.console.received, 1e6)
        chip.console.received.clear()
    with pytest.raises(ValueError, match=REASON):
        chip.execute("import _thread\n_thread.start_new_thread(print, ())", 50_000)


@pytest.mark.parametrize(
    "command",
    [
        "emulate --port 0 --board pico_1s",
        "live --no-browser --on rp2040 --board pico_1s",
        "live --no-browser --on rp2040 --board pico_bare",
    ],
)
def test_a_command_ends_with_the_reason(main, command):
    if command.startswith("live"):
        pytest.importorskip("nicegui")
    words = [sys.executable, "-m", "cellwarden_tools", *command.split(), "--part", "S-82A1AAC", "--main", main.parent]
    done = subprocess.run(words, capture_output=True, text=True, timeout=90)
    assert done.returncode == 2 and REASON in done.stderr and "Traceback" not in done.stderr
