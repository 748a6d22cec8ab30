"""A tick that is a soft callback runs on the stack of the code that it interrupts, and not inside another callback."""

import sys
import time

import micropython

from cellwarden import chips
from cellwarden.board import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

_XTENSA = 10  # MicroPython's number for that architecture
_TICK_BYTES = 1230  # as measured on the stand-in, with some to spare


def deepest_stack() -> int:
    """The most bytes of stack that may be in use as a tick begins. The sizes are those of MicroPython 1.26 to 1.28."""
    usable = 16384 - 1024 - 2048  # less MicroPython's margin, and a buffer in `RTC.memory()`
    if chips.architecture_of(getattr(sys.implementation, "_mpy", 0)) != _XTENSA:
        usable = 8192 - 256  # the emulated stand-in has an RP2040's stack
    return usable - _TICK_BYTES


def wait_for_soft_tick(tick: "Callable[[object], object]", sensing: "array[int]") -> None:
    """Return after about 1 ms. If the caller has kept the tick from running meanwhile, run it."""
    before = sensing[layout.SENSING_UPTIME_US]
    time.sleep_ms(1)
    if sensing[layout.SENSING_UPTIME_US] == before and _in_a_callback():
        tick(None)


def _in_a_callback() -> bool:
    ran: list[bool] = []
    try:
        micropython.schedule(ran.append, True)
    except RuntimeError:  # the queue is full, which it stays only while nothing is taken from it
        return True
    for _ in range(8):  # each turn of a loop runs one queued callback
        pass
    return not ran
