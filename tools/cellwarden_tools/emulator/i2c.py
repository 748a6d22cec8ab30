"""Devices that are written in Python, on the emulated RP2040's I2C pins.

The controllers reach them a byte at a time. MicroPython works the pins itself for `SoftI2C`, and also for the `scan()`
of a controller, so a bus follows its two lines as well.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

from rp2040py.gpio_pin import GPIOPinState
from rp2040py.peripherals.i2c import IC_RAW_INTR_STAT, R_TX_EMPTY, RPI2C

_I2C_FUNCTION = 3  # of a pin
_BYTE_CLOCKS = 9  # with its acknowledgement
_IDLE_BYTE = 0xFF


class Device(Protocol):
    def write(self, data: bytes) -> object:
        """Take what the board has written in one message."""

    def read(self) -> bytes:
        """Give the bytes for one read. The board takes as many as it wants."""


class Bus:
    """Two lines with pull-up resistors, and the devices on them by their addresses."""

    def __init__(self, sda: Any, scl: Any) -> None:
        self.sda, self.scl = sda, scl
        self.devices: dict[int, Device] = {}
        self._device: Device | None = None  # the one that is addressed
        self._written = bytearray()
        self._reply: Iterator[int] | None = None
        self._levels = (True, True)  # of SDA and SCL, as far as the board sets them
        self._bits: Iterator[bool] = iter(())
        self._pulls_sda = False
        for pin in (sda, scl):
            pin.add_listener(self._follow_lines)
        self._follow_lines()

    def select(self, address: int) -> bool:
        self._device = self.devices.get(address)
        return self._device is not None

    def write(self, byte: int) -> None:
        self._written.append(byte)

    def read(self) -> int:
        if self._device is not None and self._reply is None:
            self._reply = iter(self._device.read())
        return next(self._reply or iter(()), _IDLE_BYTE)

    def end_message(self) -> None:
        device, written = self._device, bytes(self._written)
        self._device, self._written, self._reply = None, bytearray(), None
        if device is not None and written:
            device.write(written)

    def _follow_lines(self, *_: object) -> None:
        sda_before, scl_before = self._levels
        sda, scl = self._levels = (self.sda.value != GPIOPinState.LOW, self.scl.value != GPIOPinState.LOW)
        if scl and scl_before and sda != sda_before:  # a stop, or a start
            self._bits, self._pulls_sda = iter(()) if sda else self._answer_bit_by_bit(), False
            self.end_message()
        elif scl_before and not scl:
            self._pulls_sda = next(self._bits, False)
        self.sda.set_input_value(sda and not self._pulls_sda)
        self.scl.set_input_value(scl)

    def _answer_bit_by_bit(self) -> Iterator[bool]:
        """It goes on at each fall of SCL, and gives whether to pull SDA low until the next."""
        is_addressed = is_read = False
        while not is_read:
            byte = 0
            for _ in range(8):
                yield False
                byte = byte << 1 | self._levels[0]
            if is_addressed:
                self.write(byte)
            elif self.select(byte >> 1):
                is_addressed, is_read = True, bool(byte & 1)
            else:
                return
            yield True
        while is_read:
            byte = self.read()
            yield from (not byte >> place & 1 for place in range(7, -1, -1))
            yield False
            is_read = not self._levels[0]


class Controller(RPI2C):  # type: ignore[misc]
    """Takes the place of rp2040py's of this number, gives each step its time, and finds its bus among `buses`."""

    def __init__(self, mcu: Any, number: int, buses: list[Bus]) -> None:
        super().__init__(mcu, mcu.i2c[number].name, mcu.i2c[number].irq)
        self._number, self._buses = number, buses
        self._bus: Bus | None = None
        self._finish: Callable[[], None] | None = None  # the step that is under way
        self._alarm = mcu.clock.create_alarm(self._finish_step)
        self.on_start = lambda is_repeated: self._end_message(self.complete_start)
        self.on_stop = lambda: self._end_message(self.complete_stop)
        self.on_connect, self.on_write_byte, self.on_read_byte = self._select, self._write, self._read
        mcu.i2c[number] = mcu.peripherals[0x40044 + 4 * number] = self

    def reset(self) -> None:
        super().reset()
        self._alarm.cancel()
        self._finish = None

    def read_uint32(self, offset: int) -> int:
        """The SDK sets TX_EMPTY_CTRL, with which TX_EMPTY waits until the last byte has left, or has been refused."""
        value: int = super().read_uint32(offset)
        if offset != IC_RAW_INTR_STAT:
            return value
        return int(value | R_TX_EMPTY if self._tx_fifo.empty and not self._finish else value & ~R_TX_EMPTY)

    def _end_message(self, finish: Callable[[], None]) -> None:
        self._take(1, finish)
        if self._bus:
            self._bus.end_message()

    def _select(self, address: int, _mode: object) -> None:
        self._bus = next(filter(self._is_wired_to, self._buses), None)
        self._take(_BYTE_CLOCKS, partial(self.complete_connect, bool(self._bus and self._bus.select(address))))

    def _write(self, byte: int) -> None:
        assert self._bus
        self._bus.write(byte)
        self._take(_BYTE_CLOCKS, partial(self.complete_write, True))

    def _read(self, _wants_more: bool) -> None:
        assert self._bus
        self._take(_BYTE_CLOCKS, partial(self.complete_read, self._bus.read()))

    def _is_wired_to(self, bus: Bus) -> bool:
        """The GPIOs take turns: SDA and SCL of controller 0, then those of controller 1."""
        return all(
            pin.function_select == _I2C_FUNCTION and pin.index % 4 == 2 * self._number + place
            for place, pin in enumerate((bus.sda, bus.scl))
        )

    def _take(self, clocks: int, finish: Callable[[], None]) -> None:
        self._finish = finish
        self._alarm.schedule(clocks * (self.scl_high_period + self.scl_low_period) / self.rp2040.clk_sys * 1e9)

    def _finish_step(self) -> None:
        finish, self._finish = self._finish, None
        assert finish
        finish()
