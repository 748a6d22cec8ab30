"""What an ESP32's `machine` shares with the tick: ADC1, a timer and the RTC's memory."""

# mypy: disable-error-code="misc, valid-type"

from machine import Pin

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.guarded import originals

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_BITS = 12


def _measured_gpios() -> "list[int]":
    if not supervisor.running:
        return []
    sensing = supervisor.words
    slots = range(sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_PINS], layout.SLOT_SIZE)
    return [sensing[slot + layout.SLOT_GPIO] for slot in slots] if sensing[layout.SENSING_CURRENT_SLOT] else []


def _is_among(pin: object, gpios: "Any") -> bool:
    return any(pin in (gpio, Pin(gpio)) for gpio in gpios)


class ADC(originals["ADC"]):
    def __init__(self, pin: object, **options: int) -> None:
        board = supervisor.board
        assert board
        if _is_among(pin, [gpio for name, gpio in board.pins() if name not in board.channels]):
            raise ValueError("that is one of cellwarden's digital pins, which an ESP32 cannot also measure")
        self._pin, self._is_shared = pin, bool(_measured_gpios()) and _is_among(pin, board.chip.adc_gpios)
        self._check(options.get("atten", ADC.ATTN_11DB))
        super().__init__(pin, **options)

    def init(self, **options: int) -> None:
        self._check(options.get("atten", ADC.ATTN_11DB))
        super().init(**options)

    def atten(self, attenuation: int) -> None:
        self._check(attenuation)
        super().atten(attenuation)

    def width(self, bits: int) -> None:
        if self._is_shared and bits != _BITS:
            raise ValueError("cellwarden reads ADC1 with 12 bits: shift the reading instead")
        super().width(bits)

    def deinit(self) -> None:
        if not self._is_shared:  # it would end all of ADC1
            super().deinit()

    def block(self) -> object:
        return ADCBlock(1) if self._is_shared else super().block()

    def _check(self, attenuation: int) -> None:
        if attenuation != ADC.ATTN_11DB and _is_among(self._pin, _measured_gpios()):
            raise ValueError("cellwarden measures that pin at 11 dB: leave atten out")


def ADCBlock(number: int, **options: int) -> object:
    if number == 1 and _measured_gpios():
        raise ValueError("ADCBlock(1) could change cellwarden's readings: use ADC(pin)")
    return originals["ADCBlock"](number, **options)


class Timer(originals["Timer"]):
    def __init__(self, number: int, **options: object) -> None:
        if number == 0:
            raise ValueError("Timer(0) runs cellwarden's tick: use Timer(1), 2 or 3")
        super().__init__(number, **options)


class RTC(originals["RTC"]):
    def memory(self, *data: object) -> object:
        if supervisor.board and not supervisor.board.made_up:
            raise OSError("cellwarden keeps its trips in the RTC's memory: use a file")
        return super().memory(*data)
