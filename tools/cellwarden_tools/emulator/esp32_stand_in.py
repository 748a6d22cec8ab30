"""A stand-in for an ESP32: its firmware on the emulated RP2040, with an ESP32's registers and `machine` around it.

So the callback, the queue of eight, garbage collection, imports and the compiler are real MicroPython, and
take the time that they take at 125 MHz. No ESP32's timing is measured by this.
"""

import random
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cellwarden.board import Board, layout
from cellwarden.chips import Rp2040
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.settings import Settings
from cellwarden_tools.device import build
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import BoardModel, nominal_calibration
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.emulator.esp32_registers import EFUSE, GPIO, SENS, Esp32Registers
from cellwarden_tools.toolchain.cross_compiler import compile_text

BOOT_LINE = b"__import__('esp32_start')\n"
_OWN_MODULES = {"esp32_start": "esp32_start", "esp32_machine": "esp32_machine", "frozen/machine": "esp32_frozen"}
_DRIVER_US = (35, 95)  # what users report for `ADC.read_uv()`
_UART_FIFO, _UART_BYTE_US = 128, 10 / 115200 * 1e6
# As in `on_board/esp32_machine.py`.
_OWN = 0x3FF70000
_PINS, _DRIVER_READINGS, _RTC_LENGTH, _UART, _WATCHDOG, _FEED, _RESET = 0, 64, 128, 192, 193, 194, 195
_WAITING, _MAKE_OUTPUT, _MAKE_INPUT, _SLEEP, _MEGAHERTZ, _PULL_UP, _RTC = 196, 197, 198, 199, 200, 201, 256
_PWRON_RESET, _SOFT_RESET = 1, 5


def tree(board: Board, settings: Settings) -> dict[str, bytes]:
    """The board's files, compiled for the stand-in's processor. `boot.py` begins by making that an ESP32."""
    files = build.tree(board, settings, nominal_calibration(board), Rp2040.architecture)
    return files | {"boot.py": BOOT_LINE + files["boot.py"]}


def _own_files() -> dict[str, bytes]:
    folder = Path(__file__).with_name("on_board")
    return {
        f"{path}.mpy": compile_text((folder / f"{name}.py").read_text("utf-8"), name, Rp2040.architecture)
        for path, name in _OWN_MODULES.items()
    }


class _Page:
    """16 kB of addresses, as rp2040py asks a peripheral for them."""

    def __init__(self, address: int, registers: Any) -> None:
        self._base, self._registers = address & ~0x3FFF, registers

    def read_uint32(self, offset: int) -> int:
        return int(self._registers.read(self._base + offset)) & 0xFFFFFFFF

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        self._registers.write(self._base + (alias << 12) + offset, value)


class Esp32StandIn(BoardModel):
    """`edges` leaves the heartbeat out. `beats` has its times."""

    def __init__(self, board: Board, files: Mapping[str, bytes], adc: IdealAdc | None = None) -> None:
        super().__init__(board, adc)
        self.chip = Chip({**files, **_own_files()})
        self.registers = Esp32Registers(board, self.front_end, lambda: self.chip.now_us)
        self.registers.on_level = self._pin_moved
        self.beats: list[float] = []
        self.watchdog_ms: int | None = None
        self.watchdog_fed_at = 0.0
        self._names = {gpio: name for name, gpio in board.outputs.items()}
        self.on_clock_change: Callable[[], None] = lambda: None  # a sleep, or another frequency
        self._words = {_RESET: _PWRON_RESET, _MEGAHERTZ: 160}
        self._random = random.Random(1)
        self._waiting_until = self._uart_empty_at = 0.0
        for address, registers in (
            (SENS, self.registers),
            (GPIO, self.registers),
            (EFUSE, self.registers),
            (_OWN, self),
        ):
            self.chip.mcu.peripherals[address >> 14 << 2] = _Page(address, registers)

    @property
    def now_us(self) -> float:
        return self.chip.now_us

    @property
    def statuses(self) -> int:
        """No pin tells them, so they are read where the firmware keeps them for a reset."""
        kept = KeptTrips([self._words.get(_RTC + word, 0) & 0xFFFFFFFF for word in range(layout.KEPT_SIZE)])
        return kept.statuses | kept.own_statuses

    def _run(self, duration_us: float) -> None:
        self.chip.run(duration_us)

    def read(self, address: int) -> int:
        word = (address - _OWN) // 4
        if word == _WAITING:
            return self.chip.now_us < self._waiting_until
        if word < _DRIVER_READINGS:
            return self.registers.level(word - _PINS)
        if word == _RESET:  # the next start follows a soft reset, unless another cause is written first
            cause, self._words[word] = self._words[word], _SOFT_RESET
            return cause
        return self._words.get(word, 0)

    def write(self, address: int, value: int) -> None:
        word, now = (address - _OWN) // 4, self.chip.now_us
        if word < _DRIVER_READINGS:
            self.registers.drive(word - _PINS, value)
        elif word < _RTC_LENGTH:
            millivolts = min(max(round(self.registers.millivolts(word - _DRIVER_READINGS)), 142), 3150)
            self._words[word] = millivolts * 1000 if self.registers.reference_mv else -1
            self.registers.convert_by_driver(word - _DRIVER_READINGS)
            self._waiting_until = now + self._random.uniform(*_DRIVER_US)
        elif word == _UART:
            self._uart_empty_at = max(self._uart_empty_at, now) + value * _UART_BYTE_US
            self._waiting_until = self._uart_empty_at - _UART_FIFO * _UART_BYTE_US
        elif word in (_WATCHDOG, _FEED):
            self.watchdog_ms, self.watchdog_fed_at = value or self.watchdog_ms, now
        elif word == _RESET:
            self._reset(value)
        elif word == _MAKE_OUTPUT:
            self.registers.set_up_output(value, self.registers.levels.get(value, 0))
        elif word == _MAKE_INPUT:
            self.registers.enabled &= ~(1 << value)
            self.registers.pulled_up.discard(value)
        elif word == _PULL_UP:
            self.registers.pulled_up.add(value)
        elif word == _SLEEP:
            self.on_clock_change()
            self._waiting_until = now + 1000 * value
        elif word == _MEGAHERTZ:  # the stand-in's processor keeps its speed
            self.on_clock_change()
            self._words[word] = value
        else:
            self._words[word] = value

    def _reset(self, cause: int) -> None:
        """Unlike a soft reset, this stops the watchdog and leaves the pins to the board's resistors."""
        self.watchdog_ms, self.registers.enabled = None, 0
        self._words |= {_RESET: cause, _MEGAHERTZ: 160}
        for gpio in list(self.registers.levels):
            self.registers.drive(gpio, self.board.idle_level(self._names[gpio]) if gpio in self._names else 0)

    def _pin_moved(self, gpio: int, level: int) -> None:
        name = self._names.get(gpio)
        if name == "heartbeat":
            self.beats.append(self.chip.now_us)
        elif name:
            self.drive(name, level != self.board.idle_level(name))
        elif gpio in self.board.balance:
            cell = 1 << self.board.balance.index(gpio)
            self._bypass(self.bypassed | cell if level else self.bypassed & ~cell)
