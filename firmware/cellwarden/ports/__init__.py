"""The tick: `sensing.py`, which all share, and a folder for each kind of microcontroller.

Each folder's `port.py` has a class that follows `protocols.Port`, and so has `bare.py`.
"""

import sys

from cellwarden import chips

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board

# The bytes of stack that a stock build allows its main thread, by the processor that it is built for: the stack's size
# less the margin of MicroPython's own check. They are the same in the sources of 1.26 to 1.28.
# An ESP32's tick also calls `RTC.memory()`, whose C code has a buffer of 2048 bytes on the stack.
_STACK_BYTES = {chips.ARMV6M: 8192 - 256, chips.ARMV7EMSP: 12288 - 256, chips.XTENSAWIN: 16384 - 1024 - 2048}
_SPARE_BYTES = 128  # since what a tick takes is measured, and not proven


def usable_stack() -> int:
    """How many bytes of stack the tick and the code that it interrupts may take together.

    This is not tried out by nesting calls until MicroPython refuses one. On an RP2040, raising that error takes more
    than the margin, and overwrites the top of the heap.
    """
    architecture = chips.architecture_of(getattr(sys.implementation, "_mpy", 0))
    return _STACK_BYTES.get(architecture, _STACK_BYTES[chips.ARMV6M]) - _SPARE_BYTES


def leave_radio_alone(board: "Board") -> str:
    """On a Pico with a radio, drop an LED on the radio's pin, and give a note of that.

    Raises ValueError for any other use of the radio's pins.
    """
    from machine import Pin

    if board.port != "rp2" or not hasattr(Pin.board, "WL_GPIO0"):
        return ""
    chip: Any = board.chip
    leds = [name for name in ("led", "fault") if board.outputs.get(name) == chip.led_gpio]
    for name, gpio in board.pins():
        if gpio in chip.radio_gpios and name not in leds:
            raise ValueError("%s: on a Pico W, GPIO %d is the radio's; use another" % (name, gpio))
    board.outputs = {name: gpio for name, gpio in board.outputs.items() if name not in leds}
    return "there is no LED: on a Pico W, GPIO %d is the radio's" % chip.led_gpio if leds else ""


def rest(board: "Board", hold_supply: bool = True) -> None:
    """Put every output but the gates at rest, and light the fault indication."""
    from machine import Pin

    for name, gpio in board.outputs.items():
        asserted = name == "fault" or (name == "power_hold" and hold_supply)
        if name not in ("co", "do"):
            Pin(gpio, Pin.OUT, value=board.idle_level(name) ^ asserted)
    for gpio in board.mux + board.balance:
        Pin(gpio, Pin.OUT, value=0)
