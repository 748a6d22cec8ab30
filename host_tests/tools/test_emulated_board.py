"""The fixture `board`, which runs a user's `main.py` on the real firmware."""

import json

import pytest

from cellwarden.settings import Settings
from cellwarden_tools.api.emulated_board import rig_for
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.waveforms import Chopped
from cellwarden_tools.live.pack_source import PackSource
from support import EXAMPLES

pytestmark = pytest.mark.rp2040
ECHO = """
import time, machine, cellwarden
uart, button, lamp = machine.UART(0, 115200), machine.Pin(2, machine.Pin.IN), machine.Pin(3, machine.Pin.OUT)
print("ready")
while True:
    lamp(button())
    if uart.any():
        print("got", uart.read())
    time.sleep_ms(5)
"""


def test_the_example_sends_a_trip_and_its_release_in_order(board):
    b = board("S-82A1AAC", main=EXAMPLES / "main.py")
    b.wait_for('"status"')
    b.set(cell1=2.5)
    b.wait_for("overdischarge (cell 1")
    b.set(cell1=3.5)
    b.wait_for(lambda: any("released" in line for line in b.uart.lines))
    events = [message["event"] for message in map(json.loads, b.uart.lines) if "event" in message]
    assert ["released" in event for event in events] == [False, True]
    assert b.timeline.statuses() == [(), ("overdischarge",), ()]


def test_a_programs_pins_uart_and_console_can_be_worked(board, tmp_path):
    (tmp_path / "main.py").write_text(ECHO)
    b = board("S-82A1AAC", main=tmp_path / "main.py")
    b.wait_for("ready")
    assert (b.pin(3), b.pin(2)) == (False, None)
    b.set_pin(2, True)
    b.uart.write("hi")
    b.wait_for(lambda: b.pin(3) and "got b'hi'" in b.console, "50ms")
    b.type("\x03")
    with pytest.raises(AssertionError, match=r"(?s)did not come within 50ms.*KeyboardInterrupt"):
        b.wait_for("never", "50ms")
    assert b.do


def test_a_program_that_does_not_compile_is_refused_with_its_line(board, tmp_path):
    (tmp_path / "main.py").write_text("pass\nif\n")
    with pytest.raises(ValueError, match="line 2"):
        board("S-82A1AAC", main=tmp_path / "main.py")


def test_what_a_program_prints_before_usb_is_up_reaches_the_console(board, tmp_path):
    (tmp_path / "main.py").write_text("print('ready')\n1 / 0\n")
    b = board("S-82A1AAC", main=tmp_path / "main.py")
    b.wait_for("ZeroDivisionError", "0.2s")
    assert b.console.startswith("ready\n")


def test_the_board_guards_itself_where_a_protector_on_the_emulator_is_the_part_alone(board, protector):
    guarded, alone = board("S-8209AAD", board="pico_5s"), protector("S-8209AAD", on="rp2040", shunt=0.005)
    for each in (guarded, alone):
        each.set(current=-69)
        each.advance("0.6ms")
    assert (guarded.do, alone.do) == (False, True)
    guarded.advance("1ms")
    assert guarded.status == ["board_discharge_overload"] and guarded.vm_pull == "vss"


def test_the_ticks_drift_past_a_load_that_is_chopped_in_step_with_them(board):
    """Its pulses of 30 us begin halfway between two ticks, where no tick at a fixed period would see one."""
    rig = board("PACK-NMC", board="pico_5s").runtime.rig
    ticks = []
    rig.front_end.on_sample = lambda channel: channel == "vm" and ticks.append(rig.now_us)
    rig.run(500)
    rig.set({"vini": Chopped(0.075 / 0.12, 4000, 0.12, 0, ticks[-1] + 110)})
    assert rig.chip.run_until(lambda: not rig.asserted["do"], 3 * 320_000)
    assert (ticks[-1] - ticks[0]) / (len(ticks) - 1) == pytest.approx(250, abs=1.5)


def test_the_live_page_names_a_trip_of_the_boards():
    settings = Settings("S-8209AAD")
    pack = PackSource(settings, rig=rig_for(boards.load("pico_5s"), settings))
    pack.act("set", load="short")
    pack.frame(0.01)
    assert pack.now["reasons"][0].startswith("board_discharge_overload: too much current; releases once")
