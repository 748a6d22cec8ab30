"""One module per microcontroller. Each has a class `Port`, shaped as below."""

from machine import Pin

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Protocol

    from cellwarden.board import Board
    from cellwarden.rules import Rules
    from cellwarden.scan import Scan

    class Port(Protocol):
        """Made from a `Board`, which turns the gates off and puts every other output at rest."""

        lines: dict[int, int]  # GPIO -> its bit in the words of pin levels
        reset_cause: str

        def kept(self) -> tuple[int, int, int]:
            """`Running.kept` as it was before a soft or watchdog reset; zeros after power-on."""

        def watch_short(self, scan: Scan, rules: Rules, channel: str) -> None:
            """Learn the short-circuit levels, if this port times a short between ticks."""

        def start(self, scan: Scan, table: array[int], idle: dict[str, float]) -> None:
            """Start the tick. An open control pin must read as the opposite of its `idle` level."""

        def stop(self) -> None:
            """Stop the tick, with the gates off."""

        def worst_us(self) -> int:
            """The longest that a tick has taken."""

        def caveat(self, values: dict[str, float]) -> str:
            """What this port cannot promise for these settings, if anything."""


def rest(board: "Board") -> None:
    """Put every output but the gates at rest, and light the fault indication."""
    for name, gpio in board.outputs.items():
        if name not in ("co", "do"):
            Pin(gpio, Pin.OUT, value=board.idle_level(name) ^ (name == "fault"))
    for gpio in board.mux + board.balance:
        Pin(gpio, Pin.OUT, value=0)
