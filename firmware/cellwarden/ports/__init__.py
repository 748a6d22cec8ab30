"""The tick: `sensing.py`, which all share, and a folder for each kind of microcontroller.

Each folder's `port.py` and `bare.py` have a class that follows `protocols.Port`.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board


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
