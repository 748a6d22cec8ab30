"""A dev board with nothing attached: inputs come from the REPL, and the LED shows the state.

The LED is lit when both FETs are on, blinks slowly when CO is off, quickly when DO is off, and is
dark when both are. The `bare.py` of each kind of microcontroller adds the timer, the clock and the LED's pin.
"""

import sys

from uctypes import addressof

from cellwarden import engine
from cellwarden.board import layout
from cellwarden.ports import rest
from cellwarden.ports.bookkeeping import begin_tick, sum_vini, time_since_tick_began
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.ports.sensing import sense, stand_down, take_vini_sum

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array

    from cellwarden.board import Board

_SLOW_BLINK_US = const(500_000)
_QUICK_BLINK_US = const(100_000)
_MOST_COUNTS = const(0x1FFFF)  # of the made-up VINI


class BarePort:
    reset_cause = "a reset"

    def __init__(self, board: "Board") -> None:
        self._board = board
        self.stop()

    def kept(self) -> KeptTrips:
        """The made-up inputs do not outlive a reset, so their trips do not either."""
        return KeptTrips()

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        self._sensing = sensing
        sensing[layout.SENSING_TABLE_ADDRESS] = addressof(table)

    def stop(self) -> None:
        rest(self._board)

    def pause(self, cause: int) -> None:
        self.stop()
        stand_down(self._sensing, cause)

    def leave_watchdog(self) -> None:
        """It uses none."""

    def cut_gates(self) -> None:
        """It has none."""

    def gates_on(self) -> "int | None":
        return None

    def tick_hz(self) -> int:
        return 1_000_000 // layout.TICK_US

    def caveats(self, values: "dict[str, float]") -> "list[str]":
        made_up = "the inputs are made up: set them with cellwarden.inputs(cell1=4.6)"
        return [made_up, self._board.led_note] if self._board.led_note else [made_up]


@micropython.viper
def judge_made_up_inputs(sensing: ptr32, began_us: int) -> int:
    """One tick. Gives 1 if the LED is to be lit, and else 0."""
    table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
    elapsed_us = time_since_tick_began(sensing, began_us)
    begin_tick(sensing, began_us, elapsed_us)
    sense(sensing, table)

    counts = table[engine.VINI] - engine.ZERO - layout.MADE_UP_ZERO >> layout.MADE_UP_SHIFT
    if counts < 0:
        counts = 0
    elif counts > _MOST_COUNTS:
        counts = _MOST_COUNTS
    sum_vini(sensing, counts, 1)
    if sensing[layout.SENSING_SUMMED_TICKS] >= layout.MEAN_TICKS:
        take_vini_sum(sensing, table)

    off = sensing[layout.SENSING_GATES_TO_CUT]
    is_lit = 0 if off == engine.BOTH_GATES else 1
    if off and is_lit:
        blink_us = _SLOW_BLINK_US if off & engine.CO_OFF else _QUICK_BLINK_US
        left_us = sensing[layout.SENSING_UPTIME_US]
        while left_us >= blink_us:
            left_us -= blink_us
            is_lit ^= 1
    return is_lit
