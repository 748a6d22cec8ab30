"""A Pico with nothing attached. Its tick has the same interrupt as that of a real board."""

import sys
import time
from array import array

from uctypes import addressof

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.ports.bookkeeping import end_tick
from cellwarden.ports.made_up import BarePort, judge_made_up_inputs
from cellwarden.ports.rp2 import chip_of, port_layout
from cellwarden.ports.rp2.interrupt import Interrupt

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board

_STALL_LIMIT_US = const(600)
_PORT_SENSING_ADDRESS = const(0)
_PORT_CLOCK_ADDRESS = const(1)
_PORT_LIGHT_ADDRESS = const(2)  # of the register that lights the LED
_PORT_DARKEN_ADDRESS = const(3)
_PORT_LED_LINE = const(4)
_PORT_LED_IS_LIT = const(5)
_LED_LINES = const(0)


class Port(BarePort):
    def __init__(self, board: "Board") -> None:
        chip = chip_of(board)
        self._interrupt, self._words = Interrupt(chip), array("I", [0, chip.microseconds_address, 0, 0, 0, 0])
        super().__init__(board)
        if board.outputs:
            registers = [chip.sio_address + word * table_layout.WORD_BYTES for word in chip.sio_words]
            dark = board.idle_level("led")
            self._words[_PORT_LIGHT_ADDRESS], self._words[_PORT_DARKEN_ADDRESS] = registers[dark], registers[1 - dark]
            self._words[_PORT_LED_LINE] = board.line(board.outputs["led"])

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        super().start(sensing, table)
        sensing[layout.SENSING_TICK_BEGAN_US] = time.ticks_us()  # type: ignore[call-overload]
        sensing[layout.SENSING_STALL_LIMIT_US] = _STALL_LIMIT_US
        self._words[_PORT_SENSING_ADDRESS] = addressof(sensing)
        self._interrupt.start(_bare_tick, addressof(self._words), sensing)
        self.ticks_through_writes = not self._interrupt.caveat

    def stop(self) -> None:
        self._interrupt.stop()
        self._words[_PORT_LED_IS_LIT] = 0
        super().stop()

    def resume(self) -> None:
        self._interrupt.resume()

    def forget_old_arrays(self) -> None:
        self._interrupt.wipe_stack()

    def let_tick_run(self) -> None:
        time.sleep_ms(1)

    def caveats(self, values: "dict[str, float]") -> "list[str]":
        return super().caveats(values) + ([self._interrupt.caveat] if self._interrupt.caveat else [])


@micropython.viper
def _bare_tick(port: ptr32) -> object:
    sensing = ptr32(port[_PORT_SENSING_ADDRESS])
    clock = ptr32(port[_PORT_CLOCK_ADDRESS])
    began_us = clock[port_layout.CLOCK_US]
    is_lit = int(judge_made_up_inputs(sensing, began_us & layout.ELAPSED_MASK))
    if is_lit != port[_PORT_LED_IS_LIT] and port[_PORT_LED_LINE]:
        port[_PORT_LED_IS_LIT] = is_lit
        led = ptr32(port[_PORT_LIGHT_ADDRESS] if is_lit else port[_PORT_DARKEN_ADDRESS])
        led[_LED_LINES] = port[_PORT_LED_LINE]
    end_tick(sensing, clock[port_layout.CLOCK_US] - began_us)
    return None
