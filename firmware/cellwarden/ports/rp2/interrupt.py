"""Run the tick every 250 us, on a stack of its own, whatever other code does.

The timer's alarm 0 raises an ordinary interrupt, of the highest priority. If other code has turned interrupts off, as
a write to flash does, alarm 1 soon raises a non-maskable one, which runs the tick instead. It waits just long enough
for a bit of 1-Wire to end. MicroPython uses alarm 1 only in a sleep, when no tick runs.

A soft reset gives the heap, in which all this lies, to other code. Before that, it ends every `machine.Timer`. So the
tick holds a lease: a timer that never fires. Once that has ended, the next interrupt is the last.
"""

# mypy: disable-error-code="name-defined, no-untyped-def, call-overload"
# ruff: noqa: F821, ANN202

import gc
from array import array
from time import sleep_us

import micropython
from machine import Timer, disable_irq, enable_irq, mem8, mem32
from micropython import const
from uctypes import addressof

from cellwarden import table_layout
from cellwarden.board import layout
from cellwarden.ports.rp2 import port_layout
from cellwarden.ports.rp2.runtime import code_of, link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.chips import Rp2040
    from cellwarden.cpython import ViperFunction, ptr32

# The interrupt's words. Both vectors point at the first two, which are code: they give `_enter` their own address.
_WORDS_ENTER = const(2)
_WORDS_STACK_TOP = const(3)
_WORDS_HANDLER = const(4)  # `_on_alarm`
_WORDS_HANDLER_CODE = const(5)
_WORDS_OWN_ADDRESS = const(6)  # as an object
_WORDS_TIMER_ADDRESS = const(7)
_WORDS_FLAGS_ADDRESS = const(8)
_WORDS_MASK_ADDRESS = const(9)
_WORDS_ENABLE_ADDRESS = const(10)
_WORDS_LEASE_ADDRESS = const(11)
_WORDS_SENSING_ADDRESS = const(12)
_WORDS_ARGUMENT = const(13)  # the tick's
_WORDS_MASK = const(14)  # _OVERDUE, or 0 if the tick must do without the non-maskable interrupt
_WORDS_PERIOD_US = const(15)
_WORDS_DUE_US = const(16)
_GIVE_OWN_ADDRESS = b"\x00\xa0\x04\x38\x81\x68\x08\x47"  # add r0, pc, 0; subs r0, 4; ldr r1, [r0, 8]; bx r1
_CALL_R5 = const(0x47A8)  # blx r5, which the assembler does not know

_STACK_BYTES = const(1312)  # with room for a non-maskable interrupt that finds the tick running
_GRACE_US = const(76)  # 1-Wire holds interrupts off for up to 70 us
_SOONEST_US = const(10)  # an alarm for a moment that has passed would not come
_TRIAL_US = const(400)
# Each alarm's bit. Their interrupts have the same numbers.
_DUE = const(1)
_OVERDUE = const(2)
_BOTH_ALARMS = const(3)
# The timer's registers, by word; then those from its INTR on; then the processor's, from NVIC_ISER on.
_TIMER_DUE = const(4)  # ALARM0
_TIMER_OVERDUE = const(5)
_TIMER_DISARM = const(8)  # ARMED
_TIMER_NOW = const(10)  # TIMERAWL
_FLAGS_RAISED = const(0)  # a write clears them
_FLAGS_ENABLE = const(1 + port_layout.SET_BITS_ALIAS // table_layout.WORD_BYTES)  # INTE
_FLAGS_DISABLE = const(1 + port_layout.CLEAR_BITS_ALIAS // table_layout.WORD_BYTES)
_ENABLE_SET = const(0)
_ENABLE_CLEAR = const(32)
_MASK_SOURCES = const(0)
_NON_MASKABLE_VECTOR = const(8)  # bytes into the table of vectors
_ALARM_0_VECTOR = const(64)
_ALARM_IN_TIMER = const(8)  # bytes into a Timer object: `alarm_id` in MicroPython's ports/rp2/machine_timer.c
_LEASE_ALARM = const(0)  # negative once the timer has ended
_LEASE_SECONDS = const(1 << 29)
_RAM_REGION = const(2)  # the highest digit of an address

timed_function: "ViperFunction"  # the tick


@micropython.asm_thumb
def _enter():
    mov(r4, sp)
    ldr(r1, [r0, _WORDS_STACK_TOP * table_layout.WORD_BYTES])
    cmp(r4, r1)
    bls(on_own_stack)  # the program's stack lies above the heap, so this has interrupted a tick
    mov(sp, r1)
    label(on_own_stack)
    ldr(r5, [r0, _WORDS_HANDLER_CODE * table_layout.WORD_BYTES])
    mov(r3, r0)
    add(r3, _WORDS_OWN_ADDRESS * table_layout.WORD_BYTES)
    ldr(r0, [r0, _WORDS_HANDLER * table_layout.WORD_BYTES])
    mov(r1, 1)
    mov(r2, 0)
    data(2, _CALL_R5)
    mov(sp, r4)


@micropython.viper
def _on_alarm(words: ptr32) -> object:
    """Either alarm can come when nothing is due, since the other may have done its work."""
    timer = ptr32(words[_WORDS_TIMER_ADDRESS])
    sensing = ptr32(words[_WORDS_SENSING_ADDRESS])
    flags = ptr32(words[_WORDS_FLAGS_ADDRESS])
    lease = ptr32(words[_WORDS_LEASE_ADDRESS])
    flags[_FLAGS_RAISED] = _OVERDUE
    if lease[_LEASE_ALARM] < 0:
        return _end_alarms(words)
    if sensing[layout.SENSING_IS_LOCKED]:
        timer[_TIMER_OVERDUE] = timer[_TIMER_NOW] + _GRACE_US
        return None

    sensing[layout.SENSING_IS_LOCKED] = 1
    timer[_TIMER_DISARM] = _BOTH_ALARMS
    flags[_FLAGS_RAISED] = _BOTH_ALARMS
    due_us = words[_WORDS_DUE_US]
    began_us = timer[_TIMER_NOW]
    if due_us - began_us < _SOONEST_US:
        timed_function(words[_WORDS_ARGUMENT])
        due_us += words[_WORDS_PERIOD_US]
        if due_us - began_us < layout.MUX_SETTLING_US + _SOONEST_US:  # this one came late, and none is made up for
            due_us = began_us + words[_WORDS_PERIOD_US]
        soonest_us = timer[_TIMER_NOW] + _SOONEST_US
        if due_us - soonest_us < 0:
            due_us = soonest_us
        words[_WORDS_DUE_US] = due_us
    timer[_TIMER_DUE] = due_us
    timer[_TIMER_OVERDUE] = due_us + _GRACE_US
    sensing[layout.SENSING_IS_LOCKED] = 0
    return None


@micropython.viper
def _begin_alarms(words: ptr32) -> object:
    timer = ptr32(words[_WORDS_TIMER_ADDRESS])
    flags = ptr32(words[_WORDS_FLAGS_ADDRESS])
    mask = ptr32(words[_WORDS_MASK_ADDRESS])
    enable = ptr32(words[_WORDS_ENABLE_ADDRESS])
    words[_WORDS_DUE_US] = timer[_TIMER_NOW] + layout.TICK_US
    timer[_TIMER_DUE] = words[_WORDS_DUE_US]
    timer[_TIMER_OVERDUE] = words[_WORDS_DUE_US] + _GRACE_US
    mask[_MASK_SOURCES] = words[_WORDS_MASK]
    enable[_ENABLE_SET] = _DUE
    flags[_FLAGS_ENABLE] = _BOTH_ALARMS
    return None


@micropython.viper
def _end_alarms(words: ptr32) -> object:
    timer = ptr32(words[_WORDS_TIMER_ADDRESS])
    flags = ptr32(words[_WORDS_FLAGS_ADDRESS])
    mask = ptr32(words[_WORDS_MASK_ADDRESS])
    enable = ptr32(words[_WORDS_ENABLE_ADDRESS])
    flags[_FLAGS_DISABLE] = _BOTH_ALARMS
    mask[_MASK_SOURCES] = 0
    enable[_ENABLE_CLEAR] = _DUE
    timer[_TIMER_DISARM] = _BOTH_ALARMS
    flags[_FLAGS_RAISED] = _BOTH_ALARMS
    return None


class Interrupt:
    """`caveat` is empty, or says why the tick waits while interrupts are off."""

    def __init__(self, chip: "type[Rp2040]") -> None:
        self._chip, self._lease, self._stack = chip, Timer(-1), array("I", bytes(_STACK_BYTES))
        self._words = words = array("I", _GIVE_OWN_ADDRESS)
        alarm = id(self._lease) + _ALARM_IN_TIMER
        if mem8[alarm + 3] != 0xFF:
            raise ValueError("this MicroPython lays its timers out in another way: use 1.26 to 1.28")
        code = mem32[id(_on_alarm) + port_layout.CODE_IN_FUNCTION] | 1
        entry = [code_of(_enter), addressof(self._stack) + _STACK_BYTES, id(_on_alarm), code, 0]
        registers = [chip.timer_address, chip.timer_flags_address, chip.non_maskable_address, chip.enable_address]
        words.extend(array("I", entry + registers + [alarm, 0, 0, 0, layout.TICK_US, 0]))
        words[_WORDS_OWN_ADDRESS] = addressof(words) << 1 | 1
        self.period_address = addressof(words) + _WORDS_PERIOD_US * table_layout.WORD_BYTES
        self.caveat = ""

    def start(self, function: "ViperFunction", argument: int, sensing: "array[int]") -> None:
        """Call `function(argument)` from now on. The first call is a trial, with interrupts off."""
        global timed_function
        chip, words, timed_function = self._chip, self._words, function
        self._table = link(function)
        words[_WORDS_SENSING_ADDRESS], words[_WORDS_ARGUMENT] = addressof(sensing), argument
        vectors = mem32[chip.vectors_address]
        mem32[vectors + _NON_MASKABLE_VECTOR] = mem32[vectors + _ALARM_0_VECTOR] = addressof(words) | 1
        mem32[chip.priorities_address] &= ~0xFF
        # A write to flash also cuts off PSRAM, and code that runs from a ROMFS.
        has_psram = chip.ram_bytes and gc.mem_free() + gc.mem_alloc() > chip.ram_bytes
        is_in_ram = words[_WORDS_HANDLER_CODE] >> 28 == _RAM_REGION and not has_psram
        words[_WORDS_MASK] = _OVERDUE if is_in_ram else 0
        if not self._gets_through(sensing):
            self.stop()
            words[_WORDS_MASK] = 0
            self.resume()
        cause = "no tick got through with interrupts off" if is_in_ram else "the tick is not all in the chip's own RAM"
        self.caveat = "" if words[_WORDS_MASK] else cause + ", so each write to flash turns the gates off for 250 ms"

    def stop(self) -> None:
        self._lease.deinit()
        _end_alarms(self._words)

    def resume(self) -> None:
        self.stop()
        self._lease.init(period=_LEASE_SECONDS, tick_hz=1, callback=id)
        lock = disable_irq()  # or a long handler could make the first alarm one for a moment that has passed
        _begin_alarms(self._words)
        enable_irq(lock)

    def wipe_stack(self) -> None:
        """The garbage collector takes the addresses that earlier ticks have left there for references."""
        for place in range(len(self._stack)):
            self._stack[place] = 0

    def _gets_through(self, sensing: "array[int]") -> bool:
        before = sensing[layout.SENSING_UPTIME_US]
        lock = disable_irq()
        try:
            self.resume()
            sleep_us(_TRIAL_US)
            return sensing[layout.SENSING_UPTIME_US] != before
        finally:
            enable_irq(lock)
