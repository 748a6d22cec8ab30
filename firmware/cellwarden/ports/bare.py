"""A dev board with nothing attached: inputs come from the REPL, and the LED shows the state.

The LED is lit when both FETs are on, blinks slowly when CO is off, quickly when DO is off, and is
dark when both are.
"""

import sys
import time
from array import array

from machine import Pin, Timer
from micropython import stack_use
from uctypes import addressof

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.ports import leave_radio_alone, rest, usable_stack
from cellwarden.ports.bookkeeping import begin_tick, end_tick, sum_vini, time_since_tick_began
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.ports.sensing import sense, stand_down, take_vini_sum
from cellwarden.ports.soft_tick import wait_for_soft_tick

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from cellwarden.board import Board


ticks_us: "Any" = time.ticks_us  # the tick does its own arithmetic on it
_STALL_LIMITS_US = {"rp2": 600, "esp32": 40_000}
_CALLBACK_BYTES, _TICK_BYTES = 530, 1100  # of stack, as in `esp32/port.py`
_SLOW_BLINK_US = const(500_000)
_QUICK_BLINK_US = const(100_000)
_MOST_COUNTS = const(0xFFFF)  # of the made-up VINI
_hard_tick: "Any" = None
# The port's own words.
_PORT_LED_IS_LIT = const(0)
_PORT_LED_DARK_LEVEL = const(1)
_PORT_VINI_AT_ZERO = const(2)
_PORT_VINI_PER_COUNT = const(3)


class Port:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._lacks_led = leave_radio_alone(board)
        self._timer = Timer(-1 if board.port == "rp2" else 0)
        self.stack_limit = usable_stack() - _TICK_BYTES - _CALLBACK_BYTES
        at_zero, per_count = layout.MADE_UP_VINI
        self._words = array(
            "i", [0, board.idle_level("led"), engine.ZERO + round(at_zero * 1e6), round(per_count * 1e6)]
        )
        self.reset_cause = "a reset"
        self.stop()

    def kept(self) -> KeptTrips:
        """The made-up inputs do not outlive a reset, so their trips do not either."""
        return KeptTrips()

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        global _hard_tick
        board, port = self._board, self._words
        sensing[layout.SENSING_TICK_BEGAN_US], port[_PORT_LED_IS_LIT] = ticks_us(), 0
        sensing[layout.SENSING_STALL_LIMIT_US] = _STALL_LIMITS_US[board.port]
        sensing[layout.SENSING_TABLE_ADDRESS] = addressof(table)
        sensing[layout.SENSING_DEEPEST_STACK] = self.stack_limit + _CALLBACK_BYTES
        led = Pin(board.outputs["led"]).value if board.outputs else int  # without an LED, any built-in function will do
        self._sensing, self._tick = sensing, _make_tick(port, sensing, led)
        if board.port == "rp2":
            from cellwarden.ports.rp2 import entry

            _hard_tick = self._tick
            instead = [
                addressof(sensing) + layout.SENSING_STALL_CAUSE * table_layout.WORD_BYTES,
                layout.STALL_OUT_OF_STACK,
            ]
            self._tick = entry.callback(_enter_hard_tick, 0, sensing[layout.SENSING_DEEPEST_STACK], instead)
        self.resume()

    def stop(self) -> None:
        self._timer.deinit()
        rest(self._board)

    def pause(self, cause: int) -> None:
        self.stop()
        self._words[_PORT_LED_IS_LIT] = 0
        stand_down(addressof(self._sensing), cause)

    def resume(self) -> None:
        if self._board.port == "rp2":
            self._timer.init(mode=Timer.PERIODIC, freq=self.tick_hz(), callback=self._tick, hard=True)
        else:
            self._timer.init(mode=Timer.PERIODIC, freq=self.tick_hz(), callback=self._tick)

    def cut_gates(self) -> None:
        """It has none."""

    def let_tick_run(self) -> None:
        if self._board.port == "rp2":
            time.sleep_ms(1)
        else:
            wait_for_soft_tick(self._tick, self._sensing)

    def gates_on(self) -> "int | None":
        return None

    def tick_hz(self) -> int:
        return 1_000_000 // layout.TICK_US

    def caveats(self, values: "dict[str, float]") -> "list[str]":
        made_up = "the inputs are made up: set them with cellwarden.inputs(cell1=4.6)"
        return [made_up, self._lacks_led] if self._lacks_led else [made_up]


@micropython.viper
def _enter_hard_tick(unused: uint) -> object:
    """The entry of a hard tick can call no closure, so it calls this."""
    return _hard_tick(None)


def _make_tick(port_words: "Any", sensing_words: "Any", led: "Any") -> "Callable[[object], Any]":
    @micropython.viper
    def tick(timer: object) -> object:
        port = ptr32(port_words)
        sensing = ptr32(sensing_words)
        table = ptr32(sensing[layout.SENSING_TABLE_ADDRESS])
        began_us = int(ticks_us())
        elapsed_us = time_since_tick_began(sensing, began_us)
        if elapsed_us < layout.MUX_SETTLING_US:  # the timer is making up for ticks that it missed
            return None
        if int(stack_use()) > sensing[layout.SENSING_DEEPEST_STACK]:  # half a tick would be worse than none
            sensing[layout.SENSING_STALL_CAUSE] = layout.STALL_OUT_OF_STACK
            return None
        begin_tick(sensing, began_us, elapsed_us)
        sense(sensing, table)

        counts = (table[engine.VINI] - port[_PORT_VINI_AT_ZERO]) // port[_PORT_VINI_PER_COUNT]
        if counts < 0:
            counts = 0
        elif counts > _MOST_COUNTS:
            counts = _MOST_COUNTS
        sum_vini(sensing, counts, 1)
        if sensing[layout.SENSING_SUMMED_TICKS] >= layout.MEAN_TICKS:
            take_vini_sum(sensing, table)

        off = sensing[layout.SENSING_GATES_TO_CUT]
        lit = 0 if off else 1
        if off and off != engine.BOTH_GATES:
            blinks = sensing[layout.SENSING_UPTIME_US] // (_SLOW_BLINK_US if off & engine.CO_OFF else _QUICK_BLINK_US)
            lit = 0 if blinks & 1 else 1
        if lit != port[_PORT_LED_IS_LIT]:
            port[_PORT_LED_IS_LIT] = lit
            led(lit ^ port[_PORT_LED_DARK_LEVEL])
        duration_us = time_since_tick_began(sensing, int(ticks_us()))
        end_tick(sensing, duration_us)
        return None

    return tick
