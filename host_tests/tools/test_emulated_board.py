"""The fixture `board`, which runs a user's `main.py` on the real firmware."""

import json

import pytest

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
