"""An ESP32's built-in `machine`, after the C files in MicroPython's `ports/esp32`. `esp32_stand_in.py` is its far end.

What is C on an ESP32 and may run in the tick is viper here, so that it runs no callback and allocates nothing.
"""

import io
import sys
from array import array

import machine
import micropython
from micropython import const

if sys.implementation.name != "micropython":
    from cellwarden.cpython import ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The stand-in's own registers, in words.
_OWN = const(0x3FF70000)
_PINS = const(0)
_DRIVER_READINGS = const(64)
_RTC_LENGTH = const(128)
_UART = const(192)
_WATCHDOG = const(193)
_FEED = const(194)
_RESET = const(195)
_WAITING = const(196)
_MAKE_OUTPUT = const(197)
_MAKE_INPUT = const(198)
_SLEEP = const(199)
_MEGAHERTZ = const(200)
_PULL_UP = const(201)
_RTC = const(256)

_RTC_BYTES = const(2048)
_PWRON_RESET, _HARD_RESET, _WDT_RESET, _DEEPSLEEP_RESET, _SOFT_RESET = range(1, 6)
_timers: "dict[int, Any]" = {}


@micropython.viper
def _read(word: int) -> int:
    own = ptr32(int(_OWN))
    return int(own[int(word)])


@micropython.viper
def _write(word: int, value: int) -> object:
    """A write that takes time on an ESP32 holds everything up for that long."""
    own = ptr32(int(_OWN))
    own[int(word)] = value
    while own[_WAITING]:
        pause = 20
        while pause:
            pause -= 1
    return None


@micropython.viper
def _write_rtc(words: ptr32, count: int) -> object:
    own = ptr32(int(_OWN))
    for at in range(count):
        own[_RTC + at] = words[at]
    return None


class Pin:
    IN, OUT, PULL_DOWN, PULL_UP = 1, 3, 1, 2

    def __init__(self, gpio: int, mode: int = -1, pull: int = -1, *, value: "int | None" = None) -> None:
        if mode == Pin.OUT and gpio >= 34:
            raise ValueError("pin can only be input")
        self.gpio = gpio
        self.value(value)
        if mode != -1:
            _write(_MAKE_OUTPUT if mode == Pin.OUT else _MAKE_INPUT, gpio)
        if pull == Pin.PULL_UP:
            _write(_PULL_UP, gpio)

    def value(self, level: "int | None" = None) -> object:
        return _read(_PINS + self.gpio) if level is None else _write(_PINS + self.gpio, 1 if level else 0)

    def __eq__(self, other: object) -> bool:
        """There is one of each number."""
        return isinstance(other, Pin) and other.gpio == self.gpio


class ADC:
    """Only ADC1 is modelled, and only at 11 dB and 12 bits."""

    ATTN_0DB, ATTN_11DB = 0, 3

    def __init__(self, pin: "Pin | int", *, atten: int = 3) -> None:
        gpio = pin.gpio if isinstance(pin, Pin) else pin
        if not 32 <= gpio <= 39:
            raise ValueError("not on ADC1")
        self._word = _DRIVER_READINGS + gpio

    def read_uv(self) -> int:
        _write(self._word, 0)
        if _read(self._word) < 0:
            raise OSError(-258, "ESP_ERR_INVALID_ARG")
        return _read(self._word)


class Timer:
    """There is one of each number, whoever asks for it. The RP2040's soft timer uses the same queue of eight."""

    ONE_SHOT, PERIODIC = 0, 1

    def __init__(self, number: int, **options: "Any") -> None:
        if not 0 <= number < 4:
            raise ValueError("invalid Timer number")
        self._timer = _timers.setdefault(number, machine.Timer(-1))
        self.deinit = self._timer.deinit
        if options:
            self.init(**options)

    def init(self, *, mode: int = 1, callback: "Any" = None, period: int = -1, freq: int = 0, hard: int = 0) -> None:
        """Its keywords have names since `**options` would allocate, which the C function does not."""
        if hard:
            raise ValueError("hard Timers are not implemented")
        self._timer.init(mode=mode, callback=callback, period=period, freq=freq or None, hard=False)


class WDT:
    def __init__(self, id: int = 0, timeout: int = 5000) -> None:
        _write(_WATCHDOG, timeout)

    @micropython.viper
    def feed(self) -> object:
        return _write(_FEED, 0)


class RTC:
    @micropython.native
    def memory(self, data: "Any" = None) -> "bytes | None":
        """It gives back as many bytes as it was last given, and none after power-on."""
        if data is None:
            length = _read(_RTC_LENGTH)
            return bytes(array("i", [_read(_RTC + at) for at in range((length + 3) // 4)]))[:length]
        length = len(data) * (4 if isinstance(data, array) else 1)
        if length > _RTC_BYTES:
            raise ValueError("buffer too long")
        words = data if isinstance(data, array) else array("i", bytes(data) + bytes(-length % 4))
        _write_rtc(words, len(words))
        _write(_RTC_LENGTH, length)
        return None


class Uart(io.IOBase):
    """It gets a copy of all that is printed."""

    @micropython.viper
    def write(self, data: object) -> object:
        _write(_UART, len(data))  # type: ignore[arg-type]
        return len(data)  # type: ignore[arg-type]

    @micropython.viper
    def readinto(self, buffer: object) -> object:
        return None

    @micropython.viper
    def ioctl(self, request: object, argument: object) -> int:
        return 0


def _restart(cause: int) -> None:
    for timer in _timers.values():
        timer.deinit()
    _write(_RESET, cause)
    machine.soft_reset()


def _lightsleep(milliseconds: int = 100) -> None:
    """Without a time, something is taken to wake it after 0.1 s."""
    _write(_SLEEP, milliseconds)


def _deepsleep(milliseconds: int = 100) -> None:
    _write(_SLEEP, milliseconds)
    _restart(_DEEPSLEEP_RESET)


def _freq(hertz: int = 0) -> object:
    if not hertz:
        return _read(_MEGAHERTZ) * 1_000_000
    if hertz // 1_000_000 not in (20, 40, 80, 160, 240):
        raise ValueError("frequency must be 20MHz, 40MHz, 80Mhz, 160MHz or 240MHz")
    return _write(_MEGAHERTZ, hertz // 1_000_000)


_RESET_CAUSE = _read(_RESET)
_AS_ON_AN_RP2040 = "__name__ mem8 mem16 mem32 disable_irq enable_irq idle soft_reset unique_id"
NAMES: "dict[str, Any]" = {name: getattr(machine, name) for name in _AS_ON_AN_RP2040.split()}
NAMES.update(Pin=Pin, ADC=ADC, Timer=Timer, WDT=WDT, RTC=RTC)
NAMES.update(lightsleep=_lightsleep, sleep=_lightsleep, deepsleep=_deepsleep, freq=_freq)
NAMES.update(reset=lambda: _restart(_HARD_RESET), reset_cause=lambda: _RESET_CAUSE)
NAMES.update(PWRON_RESET=_PWRON_RESET, HARD_RESET=_HARD_RESET, WDT_RESET=_WDT_RESET)
NAMES.update(DEEPSLEEP_RESET=_DEEPSLEEP_RESET, SOFT_RESET=_SOFT_RESET)
