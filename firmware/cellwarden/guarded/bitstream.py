"""The two signals of an RP2040's `machine` that need interrupts off for longer than the tick waits."""

# mypy: disable-error-code="name-defined, no-untyped-def, untyped-decorator, index, func-returns-value, call-overload"
# ruff: noqa: F821, ANN202

import _thread
from time import sleep_us

import micropython
import rp2
from machine import Pin
from micropython import const

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.guarded import originals
from cellwarden.guarded.pio import taken

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_LONGEST_STEPS = const(32)  # of one instruction
_FEWEST_STEPS = const(4)
_LAST_BITS = const(10)  # at most so many are still to be sent once the FIFO is empty
_FASTEST_STEP_NS = const(25)  # the slowest clock that is allowed can still keep this
_BY_PREFERENCE = (3, 2, 1, 0, 6, 5, 4)
_last: "Any" = (None, None, 0)  # the timing, its program, and the nanoseconds of a step
_sending: "list[int]" = []  # the state machines in use, should an interrupt or a thread come in


def dht_readinto(*arguments: object) -> None:
    if _thread.get_ident() != 1:  # the tick does not run on the second core
        originals["dht_readinto"](*arguments)
    else:
        supervisor.with_gates_off(layout.STALL_DHT, originals["dht_readinto"], arguments)


def bitstream(pin: "Any", encoding: int, timing: "Any", data: "Any") -> None:
    """As for NeoPixels. It borrows a state machine and a DMA channel, so the tick cannot disturb it."""
    global _last
    originals["bitstream"](pin, encoding, timing, b"")  # this checks the arguments
    if _last[0] != tuple(timing):
        step_ns = max(max(timing) // _LONGEST_STEPS + 1, _FASTEST_STEP_NS)
        if min(timing) < _FEWEST_STEPS * step_ns:
            raise ValueError("beside cellwarden, bitstream needs times of at least 100 ns and 1/7 of the longest")
        _last = tuple(timing), _program([(time + step_ns // 2) // step_ns for time in timing]), step_ns
    _, program, step_ns = _last
    for number in _BY_PREFERENCE:
        if number not in taken and number not in _sending:
            try:
                machine = originals["StateMachine"](number, program, freq=10**9 // step_ns, set_base=pin)
            except (OSError, ValueError):  # its block has no room for the program, or the radio has it
                continue
            return _send(machine, number, program, Pin(pin), bytes(data), max(timing))
    raise OSError("beside cellwarden, bitstream needs a free state machine and 7 words of its PIO")


def _program(steps: "list[int]") -> "Any":
    """The steps are for a 0, high and low, and then for a 1. Some of them pass in the instructions themselves."""
    delays = [count - spent for count, spent in zip(steps, (1, 3, 1, 4))]

    @rp2.asm_pio(set_init=rp2.PIO.OUT_LOW, autopull=True, pull_thresh=8)
    def send_bits():
        label("next_bit")
        out(x, 1)
        jmp(not_x, "zero")
        set(pins, 1)[delays[2]]
        set(pins, 0)[delays[3]]
        jmp("next_bit")
        label("zero")
        set(pins, 1)[delays[0]]
        set(pins, 0)[delays[1]]

    return send_bits


@micropython.native  # neither a Ctrl-C nor a callback can cut it short
def _send(machine: "Any", number: int, program: "Any", pin: Pin, data: bytes, longest_ns: int) -> None:
    _sending.append(number)
    channel = None
    try:
        channel = rp2.DMA()
        control = channel.pack_ctrl(size=0, inc_write=False, treq_sel=number // 4 * 8 + number % 4)
        machine.active(1)
        if data:
            channel.config(read=data, write=machine, count=len(data), ctrl=control, trigger=True)
        while channel.active() or machine.tx_fifo():
            pass
        sleep_us(_LAST_BITS * 2 * longest_ns // 1000 + 1)
    finally:
        machine.active(0)
        _sending.remove(number)
        pin.init(Pin.OUT, value=0)
        originals["PIO"](number // 4).remove_program(program)
        if channel:
            channel.close()
