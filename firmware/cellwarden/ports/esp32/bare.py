"""An ESP32 with nothing attached. Its tick is a soft callback, as that of a real board is."""

import sys
import time
from array import array

from machine import Pin, Timer
from micropython import stack_use

from cellwarden.board import layout
from cellwarden.ports.bookkeeping import end_tick, time_since_tick_began
from cellwarden.ports.esp32.soft_tick import deepest_stack, wait_for_soft_tick
from cellwarden.ports.made_up import BarePort, judge_made_up_inputs

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from cellwarden.board import Board

ticks_us: "Any" = time.ticks_us  # the tick does its own arithmetic on it
_STALL_LIMIT_US = const(40_000)
_PORT_DEEPEST_STACK = const(0)
_PORT_LED_DARK_LEVEL = const(1)
_PORT_LED_IS_LIT = const(2)


class Port(BarePort):
    ticks_through_writes = False

    def __init__(self, board: "Board") -> None:
        self._timer, self._words = Timer(0), array("i", [deepest_stack(), board.idle_level("led"), 0])
        super().__init__(board)

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        super().start(sensing, table)
        sensing[layout.SENSING_TICK_BEGAN_US], sensing[layout.SENSING_STALL_LIMIT_US] = ticks_us(), _STALL_LIMIT_US
        board = self._board
        led = Pin(board.outputs["led"]).value if board.outputs else int  # without an LED, any built-in function will do
        self._tick = _make_tick(self._words, sensing, led)
        self.resume()

    def stop(self) -> None:
        self._timer.deinit()
        self._words[_PORT_LED_IS_LIT] = 0
        super().stop()

    def resume(self) -> None:
        self._timer.init(mode=Timer.PERIODIC, freq=self.tick_hz(), callback=self._tick)

    def forget_old_arrays(self) -> None:
        """Its tick has no stack of its own."""

    def let_tick_run(self) -> None:
        wait_for_soft_tick(self._tick, self._sensing)


def _make_tick(port_words: "Any", sensing_words: "Any", led: "Any") -> "Callable[[object], Any]":
    @micropython.viper
    def tick(timer: object) -> object:
        port = ptr32(port_words)
        sensing = ptr32(sensing_words)
        began_us = int(ticks_us())
        elapsed_us = time_since_tick_began(sensing, began_us)
        if elapsed_us < layout.MUX_SETTLING_US:  # callbacks that were queued meanwhile
            return None
        if int(stack_use()) > port[_PORT_DEEPEST_STACK]:  # half a tick would be worse than none
            sensing[layout.SENSING_STALL_CAUSE] = layout.STALL_OUT_OF_STACK
            return None
        is_lit = int(judge_made_up_inputs(sensing, began_us))
        if is_lit != port[_PORT_LED_IS_LIT]:
            port[_PORT_LED_IS_LIT] = is_lit
            led(is_lit ^ port[_PORT_LED_DARK_LEVEL])
        duration_us = time_since_tick_began(sensing, int(ticks_us()))
        end_tick(sensing, duration_us)
        return None

    return tick
