"""The RP2040 port: a hard timer interrupt, with the ADC and the pins driven through registers.

Between ticks the ADC free-runs on the current input into its FIFO. Those four samples tell a tick
when a short began, and it then waits for the exact end of the delay.

The gates belong to a PIO state machine that the tick must keep feeding. It is set up through its
registers, so that it outlives a soft reset. The tick cuts a gate at once through the pad's override.
"""

import sys

from machine import ADC, WDT, Pin, Timer, freq, mem32
from uctypes import addressof

from cellwarden.engine import step
from cellwarden.ports import rest
from cellwarden.sensing import PIN_LIST, PIN_SIZE, SLOT_SIZE, sense

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from collections.abc import Callable

    from cellwarden.board import Board

# Other modules' indices again, because `const` folds only inside its own module.
_ZERO = const(1 << 28)
_WAIT = const(1)
_STATE = const(3)
_RUNNING = const(4)
_DIRTY = const(5)
_AGE = const(7)
_OUTPUTS = const(9)
_FINE = const(18)
_CELL_LATCHES = const(20)
_HOLD = const(34)
_ELAPSED = const(0)
_DIGITAL = const(1)
_OWED = const(2)
_FAST = const(3)
_SECOND = const(4)
_SCANNED = const(5)
_LEVELS = const(6)
_BYPASS = const(7)
_WARMING = const(8)
_NEWS = const(10)
_SHORT = const(22)
_SHORT_START = const(23)
_PORT = const(27)
_STALL_GAP = const(57)
_HISTORY = const(66)
_HISTORY_AT = const(67)
_HISTORY_SIZE = const(64)
_SELECT = const(10)
_CHANGED = const(1)
_STARTED = const(2)
_TICK_US = const(250)

# This port's words in the sensing array. Addresses are kept here since a literal one is a big integer.
_ADC = const(_PORT + 0)
_SIO = const(_PORT + 1)
_TIME = const(_PORT + 2)
_LAST = const(_PORT + 3)
_GATES_OFF = const(_PORT + 4)
_DEAD_MAN = const(_PORT + 5)
_WATCHDOG = const(_PORT + 6)
_TABLE = const(_PORT + 7)
_WORST = const(_PORT + 8)
_INPUT_LINES = const(_PORT + 9)
_OUTPUT_LINES = const(_PORT + 10)
_INVERTED_LINES = const(_PORT + 11)
_SHIFTED = const(_PORT + 12)
_SHIFT_DATA = const(_PORT + 13)
_SHIFT_CLOCK = const(_PORT + 14)
_SHIFT_LATCH = const(_PORT + 15)
_SHIFT_TOP = const(_PORT + 16)
_CO_PAD = const(_PORT + 17)  # the control register, then its value for on, and for off
_DO_PAD = const(_PORT + 20)

_ADC_BASE = const(0x4004C000)
_CS = const(0)
_RESULT = const(1)
_FCS = const(2)
_FIFO = const(3)
_DIV = const(4)
_START_ONE = const(4)
_START_MANY = const(8)
_READY = const(256)
SAMPLE_US = const(63)  # a shade over a quarter of a tick, so that no fifth sample arrives
_SAMPLE_DIVIDER = const((48 * SAMPLE_US - 1) << 8)

_SIO_BASE = const(0xD0000000 - (1 << 32))
_GPIO_IN = const(1)
_GPIO_OUT = const(4)
_GPIO_SET = const(5)
_GPIO_CLEAR = const(6)
_GPIO_XOR = const(7)
_TIME_LOW = const(0x40054028)
_PAD_CONTROL = const(0x40014004)
_PIO1_DRIVES = const(7 | 3 << 12)  # function PIO1, output always enabled
_FOLLOW, _INVERT, _FORCE_LOW, _FORCE_HIGH = 0 << 8, 1 << 8, 2 << 8, 3 << 8

_WATCHDOG_BASE = const(0x40058000)
_LOAD = const(1)
_REASON = const(2)
_SCRATCH = const(3)
_WATCHDOG_MS = const(2000)
_KEY = const(0x2C311AD)

# The dead-man, on PIO1's last state machine and last two instructions:
#     30: jmp x-- 30
#     31: mov pins, null
# One step takes 125 us, so it drops the gates 625 to 750 us after the last feed. Feeding it again
# does not raise them: only _ARM does.
_PIO1 = const(0x50300000)
_MACHINE = const(_PIO1 + 0x110)
_FEED = const(0xE024)  # set x, 4
_ARM = const(0xA00B)  # mov pins, ~null
_DROP = const(0xA003)
_STALL_US = const(600)


def _make_tick(sensing: "array[int]", table: "array[int]") -> "Callable[[Timer], None]":
    @micropython.viper
    def tick(timer: object):  # type: ignore[no-untyped-def]  # noqa: ANN202 (viper has no None type)
        s = ptr32(sensing)
        adc = ptr32(s[_ADC])
        began = ptr32(s[_TIME])[0]
        ptr32(s[_DEAD_MAN])[0] = _FEED
        s[_DIGITAL] = ptr32(s[_SIO])[_GPIO_IN] & s[_INPUT_LINES]
        s[_ELAPSED] = (began - s[_LAST]) & 0x1FFFFFFF
        s[_LAST] = began

        # Stop the free run, and take a fresh sample while the FIFO empties into the history.
        slot = s[_FAST]
        select = s[slot + _SELECT]
        adc[_CS] = select
        while not adc[_CS] & _READY:
            pass
        adc[_FCS] = 0
        adc[_CS] = select | _START_ONE
        ring = ptr32(int(s) + (s[_HISTORY] << 2))
        at = s[_HISTORY_AT]
        buffered = (adc[_FCS] >> 16) & 15
        end = at + buffered
        while at ^ end:
            ring[at & (_HISTORY_SIZE - 1)] = adc[_FIFO]
            at += 1
        while not adc[_CS] & _READY:
            pass
        fresh = adc[_RESULT]
        adc[_CS] = s[s[_SECOND] + _SELECT] | _START_ONE
        previous = s[slot]
        s[slot] = fresh
        ring[at & (_HISTORY_SIZE - 1)] = fresh
        s[_HISTORY_AT] = (at + 1) & 0x3FFFFFFF
        while not adc[_CS] & _READY:
            pass
        s[s[_SECOND]] = adc[_RESULT]
        adc[_CS] = s[s[_SCANNED] + _SELECT] | _START_ONE

        # During that conversion: if this is a short, how long ago did it begin?
        t = ptr32(s[_TABLE])
        age = 0
        shorted = 0
        if fresh >= s[_SHORT]:
            shorted = 1
            age = 26
            while buffered:
                at -= 1
                fresh = ring[at & (_HISTORY_SIZE - 1)]
                if fresh < s[_SHORT]:
                    break
                age += SAMPLE_US
                buffered -= 1
            if buffered and fresh < s[_SHORT_START]:  # there was a break, so time it anew
                t[_RUNNING] = (t[_RUNNING] | t[_FINE]) ^ t[_FINE]
                t[_DIRTY] = t[_DIRTY] | t[_FINE]
            elif previous >= s[_SHORT]:
                age = 0
            if s[_GATES_OFF] & 2:
                age = 0
            elif age > 3 * SAMPLE_US:  # so nearly due that a second step would only make it late
                age = _TICK_US
        t[_AGE] = age
        while not adc[_CS] & _READY:
            pass
        s[s[_SCANNED]] = adc[_RESULT]
        adc[_FCS] = 1
        adc[_DIV] = _SAMPLE_DIVIDER  # writing it restarts the divider
        adc[_CS] = select | _START_MANY

        changed = int(sense(sensing, table))
        if s[_NEWS] == _STARTED:
            # That judged everything, with the gates off. Timers and the tick's own time count from here.
            ptr32(s[_DEAD_MAN])[0] = _ARM
            at = ptr32(s[_TIME])[0]
            s[_OWED] = began - at
            began = at
            shorted = 0
        while True:
            off = 3 if s[_WARMING] else t[_OUTPUTS] & 3
            if off ^ s[_GATES_OFF]:
                ptr32(s[_DO_PAD])[0] = s[_DO_PAD + 1 + (off >> 1)]
                ptr32(s[_CO_PAD])[0] = s[_CO_PAD + 1 + (off & 1)]
                s[_GATES_OFF] = off
            # If a short's delay ends before the next tick, wait for it here.
            if not shorted:
                break
            wait = t[_WAIT]
            deadline = wait - s[_OWED]
            if s[_WARMING] or not t[_RUNNING] & t[_FINE] or deadline >= _TICK_US:
                break
            while ptr32(s[_TIME])[0] - began < deadline and adc[_RESULT] >= s[_SHORT]:
                pass
            if adc[_RESULT] < s[_SHORT]:
                break
            adc[_CS] = select | _START_MANY | _START_ONE
            while not adc[_CS] & _READY:
                pass
            if adc[_RESULT] < s[_SHORT]:
                break
            s[_OWED] = 0 - deadline
            if int(step(table, wait)):
                changed |= _CHANGED
                s[_NEWS] = s[_NEWS] if s[_NEWS] else _CHANGED

        sio = ptr32(s[_SIO])
        at = (sio[_GPIO_OUT] ^ s[_LEVELS] ^ s[_INVERTED_LINES]) & s[_OUTPUT_LINES]
        if at:
            sio[_GPIO_XOR] = at
        if s[_BYPASS] ^ s[_SHIFTED]:
            bypass = s[_BYPASS]
            s[_SHIFTED] = bypass
            at = s[_SHIFT_TOP]
            if at:
                data = s[_SHIFT_DATA]
                clock = s[_SHIFT_CLOCK]
                while at:
                    sio[_GPIO_CLEAR] = data | clock
                    if bypass & at:
                        sio[_GPIO_SET] = data
                    at >>= 1
                    sio[_GPIO_SET] = clock
                sio[_GPIO_SET] = s[_SHIFT_LATCH]
                sio[_GPIO_CLEAR] = s[_SHIFT_LATCH]

        watchdog = ptr32(s[_WATCHDOG])
        if changed:
            state = t[_STATE] & 0xFFFF | (t[_OUTPUTS] & 0xFF) << 17
            if t[_HOLD] > _ZERO:
                state |= 1 << 16
            cells = t[_CELL_LATCHES] | t[_CELL_LATCHES + 1] << 16
            watchdog[_SCRATCH] = state
            watchdog[_SCRATCH + 1] = cells
            watchdog[_SCRATCH + 2] = state ^ cells ^ _KEY
        watchdog[_LOAD] = _WATCHDOG_MS * 2000
        at = ptr32(s[_TIME])[0] - began
        if at > s[_WORST]:
            s[_WORST] = at

    return tick


class Port:
    def __init__(self, board: "Board") -> None:
        self._board = board
        self._timer = Timer(-1)
        self._words: array[int] | None = None
        # Any reset but a soft one stops the dead-man, and only power-on clears the scratch registers.
        if mem32[_PIO1] & 1 << 3:
            self.reset_cause = "a soft reset"
        elif mem32[_WATCHDOG_BASE + 4 * _REASON] & 1:
            self.reset_cause = "a watchdog reset"
        else:
            self.reset_cause = "a reset" if self._scratch() else "power-on"
        self.stop()

    def kept(self) -> "tuple[int, int, int]":
        state, cells = self._scratch() or (0, 0)
        return state & 0x1FFFF, cells, state >> 17

    def start(self, s: "array[int]", table: "array[int]") -> None:
        board = self._board
        outputs = board.outputs
        for slot in range(s[_FAST], s[PIN_LIST], SLOT_SIZE):
            ADC(s[slot + _SELECT])
            s[slot + _SELECT] = 1 | (s[slot + _SELECT] - 26) << 12
        pin = s[PIN_LIST]
        while s[pin]:
            Pin(s[pin + 2], Pin.IN, Pin.PULL_UP if s[pin + 3] else Pin.PULL_DOWN)
            s[_INPUT_LINES] |= s[pin]
            pin += PIN_SIZE
        s[_OUTPUT_LINES] = sum(board.line(gpio) for gpio in board.plain_outputs())
        s[_INVERTED_LINES] = board.inverted_lines()
        if "shift_data" in outputs:
            s[_SHIFT_DATA], s[_SHIFT_CLOCK] = 1 << outputs["shift_data"], 1 << outputs["shift_clock"]
            s[_SHIFT_LATCH], s[_SHIFT_TOP] = 1 << outputs["shift_latch"], 1 << board.cells - 1
            Pin(outputs["shift_enable"]).value(not board.idle_level("shift_enable"))
        for at, name in ((_CO_PAD, "co"), (_DO_PAD, "do")):
            s[at] = _PAD_CONTROL + 8 * outputs[name]
            s[at + 1], s[at + 2] = self._pad(name, True), self._pad(name, False)
        s[_GATES_OFF] = 3
        s[_ADC], s[_SIO], s[_TIME], s[_WATCHDOG] = _ADC_BASE, _SIO_BASE, _TIME_LOW, _WATCHDOG_BASE
        s[_DEAD_MAN], s[_TABLE], s[_STALL_GAP] = _MACHINE + 16, addressof(table), _STALL_US
        self._words = s
        _start_dead_man()
        tick = _make_tick(s, table)
        WDT(timeout=_WATCHDOG_MS)
        s[_LAST] = _signed(mem32[_TIME_LOW])
        self._timer.init(freq=1_000_000 // _TICK_US, callback=tick, hard=True)

    def stop(self) -> None:
        self._timer.deinit()
        outputs = self._board.outputs
        for name in ("do", "co"):
            mem32[_PAD_CONTROL + 8 * outputs[name]] = self._pad(name, False)
        # With no tick to feed it, the watchdog would only get in the way of a repair.
        mem32[_WATCHDOG_BASE + 0x3000] = 1 << 30
        rest(self._board)
        if "shift_data" in outputs:
            Pin(outputs["shift_data"]).off()
            for pin in [Pin(outputs["shift_clock"])] * 16 + [Pin(outputs["shift_latch"])]:
                pin.on()
                pin.off()

    def worst_us(self) -> int:
        return self._words[_WORST] if self._words else 0

    def caveat(self, values: "dict[str, float]") -> str:
        return ""

    def _pad(self, gate: str, on: bool) -> int:
        if self._board.idle_level(gate):
            return _PIO1_DRIVES | (_INVERT if on else _FORCE_HIGH)
        return _PIO1_DRIVES | (_FOLLOW if on else _FORCE_LOW)

    def _scratch(self) -> "tuple[int, int] | None":
        state, cells, check = (mem32[_WATCHDOG_BASE + 4 * (_SCRATCH + at)] & 0xFFFFFFFF for at in range(3))
        return (state, cells) if state ^ cells ^ _KEY == check else None


def _signed(word: int) -> int:
    return (word + (1 << 31)) % (1 << 32) - (1 << 31)


def _start_dead_man() -> None:
    mem32[_PIO1 + 0x48 + 4 * 30] = 0x0040 | 30
    mem32[_PIO1 + 0x48 + 4 * 31] = _DROP
    mem32[_MACHINE] = freq() // 8000 << 16  # clock divider
    mem32[_MACHINE + 4] = 31 << 12 | 30 << 7  # wrap from 31 to 30
    mem32[_MACHINE + 20] = 30 << 20  # `mov pins` reaches every GPIO that is given to PIO1
    mem32[_MACHINE + 16] = _DROP
    mem32[_MACHINE + 16] = 30  # jmp 30
    mem32[_PIO1 + 0x2000] = 1 << 3
