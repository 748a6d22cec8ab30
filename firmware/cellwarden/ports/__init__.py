"""The tick: `sensing.py`, which all share, and a folder for each kind of microcontroller.

Each folder's `port.py` and `bare.py` have a class that follows `protocols.Port`.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board


def rest(board: "Board", hold_supply: bool = True) -> None:
    """Put every output but the gates at rest, and light the fault indication."""
    from machine import Pin

    for name, gpio in board.outputs.items():
        asserted = name == "fault" or (name == "power_hold" and hold_supply)
        if name not in ("co", "do"):
            Pin(gpio, Pin.OUT, value=board.idle_level(name) ^ asserted)
    for gpio in board.mux + board.balance:
        Pin(gpio, Pin.OUT, value=0)
