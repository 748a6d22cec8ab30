"""Move the emulated RP2040's registers to where an RP2350 has them, so that the firmware can be tried on that layout.

The processor and MicroPython stay an RP2040's, and MicroPython's own drivers go on using the old addresses. The figures
here are from the pico-sdk's headers for the RP2350, and on purpose not from `chips.py`, which this is to test.
"""

from collections.abc import Callable
from typing import Any

from cellwarden_tools.emulator.image import find_image

_ADC, _OLD_ADC = 0x400A0000, 0x4004C000
_TIMER, _OLD_TIMER, _INTR, _OLD_INTR = 0x400B0000, 0x40054000, 0x3C, 0x34  # two new registers come before INTR
_NMI_MASK, _OLD_NMI_MASK = 0xE0080000, 0x40004000
_WATCHDOG, _OLD_WATCHDOG, _LOAD = 0x400D8000, 0x40058000, 0x04
_IO_BANK, _OLD_IO_BANK, _PLL_BYTES = 0x40028000, 0x40014000, 0x10  # the new one lies over the RP2040's PLL_SYS
_PADS, _ISOLATED, _CLEAR_ALIAS = 0x40038000, 1 << 8, 3
_SYSINFO, _PACKAGE_SEL, _PLATFORM = 0x40000000, 0x04, 0x08
# The SIO's offsets: GPIO_IN, then GPIO_OUT and GPIO_OE, each with its SET, CLR and XOR.
_OLD_SIO = {0x04: 0x04, 0x10: 0x10, 0x18: 0x14, 0x20: 0x18, 0x28: 0x1C, 0x30: 0x20, 0x38: 0x24, 0x40: 0x28, 0x48: 0x2C}
_SIO_PIN_OFFSETS = range(0x04, 0x50)
_FUNCTION, _GPIOS, _RAM = 0x1F, 30, 0x20000000


def _old_timer_offset(offset: int) -> int:
    """The two new registers become one that does nothing here."""
    return offset if offset < _OLD_INTR else offset - _INTR + _OLD_INTR if offset >= _INTR else 0x2C


class _Block:
    def __init__(self, read: Callable[[int], int], write: Callable[[int, int, int], None]) -> None:
        self.read_uint32, self.write_uint32_atomic = read, write


class Rp2350Layout:
    """`strays` lists each address of the RP2040's layout that the tick's code has used. On an RP2350 it would miss."""

    def __init__(self, mcu: Any) -> None:
        self.strays: list[int] = []
        self.is_small_package = True  # an RP2350A
        self._mcu, self._sio = mcu, mcu.sio
        self._isolated: dict[int, int | None] = {}  # for each such GPIO, the control value that waits to take effect
        self._old = {address: mcu.find_peripheral(address) for address in (_IO_BANK, _OLD_IO_BANK, _SYSINFO)}
        self._old_watchdog = mcu.find_peripheral(_OLD_WATCHDOG)
        self._in_the_image: dict[int, bool] = {}  # by an offset in RAM
        self.isolate_pads()
        self._rename_chip()
        self._place(_ADC, mcu.find_peripheral(_OLD_ADC))
        self._place(_NMI_MASK, mcu.find_peripheral(_OLD_NMI_MASK))
        self._place(
            _TIMER,
            _Block(
                lambda offset: mcu.timer.read_uint32(_old_timer_offset(offset)),
                lambda offset, value, alias: mcu.timer.write_uint32_atomic(_old_timer_offset(offset), value, alias),
            ),
        )
        self._place(_WATCHDOG, _Block(self._old_watchdog.read_uint32, self._write_watchdog))
        self._place(_IO_BANK, _Block(self._read_gpio, self._write_gpio))
        self._place(_PADS, _Block(lambda offset: _ISOLATED * (offset // 4 - 1 in self._isolated), self._write_pad))
        self._place(_SYSINFO, _Block(self._read_sysinfo, self._old[_SYSINFO].write_uint32_atomic))
        self._place(_OLD_IO_BANK, _Block(self._old[_OLD_IO_BANK].read_uint32, self._write_gpio_as_micropython))
        for old in (_OLD_ADC, _OLD_TIMER, _OLD_NMI_MASK, _OLD_WATCHDOG, _OLD_IO_BANK):
            self._watch_for_strays(old)
        read, write = self._sio.read_uint32, self._sio.write_uint32
        self._sio.read_uint32 = lambda offset: 0 if (old := self._old_sio_offset(offset)) is None else read(old)
        self._sio.write_uint32 = lambda offset, value: (
            None if (old := self._old_sio_offset(offset)) is None else write(old, value)
        )

    def isolate_pads(self) -> None:
        """As a reset does. An isolated pin ignores its control register."""
        self._isolated = dict.fromkeys(range(_GPIOS))

    def _rename_chip(self) -> None:
        flash = memoryview(self._mcu.flash)
        size = find_image().stat().st_size // 2  # half of a UF2 file is its content
        self._image = bytes(flash[:size]).replace(b" with RP2040", b" with RP2350")
        flash[:size] = self._image

    def _place(self, address: int, block: Any) -> None:
        self._mcu.peripherals[address >> 12] = block

    def _is_the_tick(self) -> bool:
        """Viper code runs in RAM. So does a little of MicroPython, but that is a copy of code in its image."""
        offset = self._mcu.core.pc - _RAM
        if offset >= 0 and offset not in self._in_the_image:
            self._in_the_image[offset] = bytes(self._mcu.sram[offset - 16 : offset + 16]) in self._image
        return offset >= 0 and not self._in_the_image[offset]

    def _watch_for_strays(self, address: int) -> None:
        block = self._mcu.find_peripheral(address)

        def noted(offset: int) -> int:
            if self._is_the_tick():
                self.strays.append(address + offset)
            return offset

        self._place(
            address,
            _Block(
                lambda offset: block.read_uint32(noted(offset)),
                lambda offset, value, alias: block.write_uint32_atomic(noted(offset), value, alias),
            ),
        )

    def _old_sio_offset(self, offset: int) -> int | None:
        if offset not in _SIO_PIN_OFFSETS or not self._is_the_tick():
            return offset
        if offset not in _OLD_SIO:  # one of the registers for GPIO 32 and up
            self.strays.append(0xD0000000 + offset)
        return _OLD_SIO.get(offset)

    def _read_sysinfo(self, offset: int) -> int:
        moved = {_PACKAGE_SEL: int(self.is_small_package), _PLATFORM: 0}
        return moved[offset] if offset in moved else int(self._old[_SYSINFO].read_uint32(offset))

    def _write_watchdog(self, offset: int, value: int, alias: int) -> None:
        """An RP2040's watchdog counts twice in a microsecond, and an RP2350's once."""
        self._old_watchdog.write_uint32_atomic(offset, 2 * value if offset == _LOAD else value, alias)

    def _read_gpio(self, offset: int) -> int:
        if offset < _PLL_BYTES and not self._is_the_tick():
            return int(self._old[_IO_BANK].read_uint32(offset))
        value = int(self._old[_OLD_IO_BANK].read_uint32(offset))
        if offset % 8 == 0:  # a status register
            return value
        return value & _FUNCTION | (value >> 8 & 3) << 12 | (value >> 12 & 3) << 14

    def _write_gpio(self, offset: int, value: int, alias: int) -> None:
        """OUTOVER has moved from bit 8 to 12, and OEOVER from 12 to 14."""
        if offset < _PLL_BYTES and not self._is_the_tick():
            self._old[_IO_BANK].write_uint32_atomic(offset, value, alias)
            return
        old_value = value & _FUNCTION | (value >> 12 & 3) << 8 | (value >> 14 & 3) << 12
        if offset // 8 in self._isolated:
            self._isolated[offset // 8] = old_value
        else:
            self._old[_OLD_IO_BANK].write_uint32_atomic(offset, old_value, alias)

    def _write_gpio_as_micropython(self, offset: int, value: int, alias: int) -> None:
        """On an RP2350, MicroPython ends a pad's isolation whenever it chooses the pin's function."""
        self._isolated.pop(offset // 8, None)
        self._old[_OLD_IO_BANK].write_uint32_atomic(offset, value, alias)

    def _write_pad(self, offset: int, value: int, alias: int) -> None:
        gpio = offset // 4 - 1
        clears = value & _ISOLATED if alias == _CLEAR_ALIAS else alias == 0 and not value & _ISOLATED
        if clears and (waiting := self._isolated.pop(gpio, None)) is not None:
            self._old[_OLD_IO_BANK].write_uint32_atomic(8 * gpio + 4, waiting, 0)
