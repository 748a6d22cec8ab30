"""The way into a hard tick, which first makes sure that there is stack for all of it.

The interrupt runs on the stack of the code that it interrupts. If that is nearly used up, MicroPython raises as it
calls any Python or viper function. It then stops the timer for good, and can hang while it prints the error. Only an
assembly function is called without that check. So this one is the callback: it calls the tick, or leaves it out.
"""

# mypy: disable-error-code="name-defined, no-untyped-def, call-overload"
# ruff: noqa: F821, ANN001, ANN202

from array import array

import micropython
from machine import mem32
from micropython import const, stack_use
from uctypes import addressof

# The words of an entry, by their offsets in bytes.
_LOWEST_STACK_POINTER = const(0)
_CODE = const(4)
_FUNCTION = const(8)
_ARGUMENT = const(12)
_WRITES = const(16)  # from here: an address and a value for each write, then 0
_WRITE_VALUE = const(4)
_WRITE_SIZE = const(8)

_CODE_IN_FUNCTION = const(12)  # where a function object points at its code. Format 6.3 of .mpy files relies on this too
_PUSH_WITH_RETURN_ADDRESS = const(0xB5)  # the high byte of the instruction with which such code begins
_CALL_R4 = const(0x47A0)  # blx r4, which the assembler does not know

TICK_BYTES = const(1050)  # of stack, from the entry to the end of the tick's deepest frame

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_words: "array[int]"


@micropython.asm_thumb
def _stack_pointer():
    mov(r0, sp)


@micropython.asm_thumb
def _enter(r0):
    # The timer's argument is no help in finding the entry's words, so their address is kept here, among the code. A
    # call with an odd argument, which no timer is, stores it.
    align(4)  # any padding is zeros, which as an instruction does nothing
    mov(r2, pc)  # this gives the address of the word after the next instruction
    b(begin)
    data(4, 0)
    label(begin)
    lsr(r1, r0, 1)
    bcc(from_the_timer)
    sub(r0, 1)
    str(r0, [r2, 0])
    b(done)

    label(from_the_timer)
    ldr(r0, [r2, 0])
    mov(r1, sp)
    ldr(r2, [r0, _LOWEST_STACK_POINTER])
    cmp(r1, r2)
    bcc(too_deep)

    ldr(r4, [r0, _CODE])  # it takes the function object, the counts of arguments and of keywords, and the arguments
    mov(r3, r0)
    add(r3, _ARGUMENT)
    ldr(r0, [r0, _FUNCTION])
    mov(r1, 1)
    mov(r2, 0)
    data(2, _CALL_R4)
    b(done)

    label(too_deep)
    ldr(r1, [r0, _WRITES])
    cmp(r1, 0)
    beq(done)
    ldr(r2, [r0, _WRITES + _WRITE_VALUE])
    str(r2, [r1, 0])
    add(r0, _WRITE_SIZE)
    b(too_deep)

    label(done)
    mov(r0, 0)


def callback(tick: "Any", address: int, deepest_entry: int, instead: "list[int]") -> "Any":
    """The timer's callback, which calls `tick(address)`. That must be a viper function, and no closure.

    If more than `deepest_entry` bytes of stack are in use as it is entered, the callback makes the writes `instead`:
    an address and a value, in turn. There is one such callback, so its timer must not be running.
    """
    global _words
    code = mem32[id(tick) + _CODE_IN_FUNCTION] & ~1
    if mem32[code] >> 8 & 0xFF != _PUSH_WITH_RETURN_ADDRESS:
        raise ValueError("this MicroPython lays its functions out in another way: use 1.26 to 1.28")
    lowest = _stack_pointer() + stack_use() - deepest_entry
    # MicroPython keeps a small integer shifted up by one bit, with the lowest bit set.
    _words = array("I", [lowest, code | 1, id(tick), address << 1 | 1] + instead + [0])
    _enter(addressof(_words) + 1)
    return _enter
