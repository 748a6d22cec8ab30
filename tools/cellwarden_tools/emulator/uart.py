"""The RP2040's UART, a PL011, as the pico-sdk's `regs/uart.h` describes it.

In rp2040py's own model a byte takes no time. This one has its FIFOs always on, and no flow control, break or error
flag. Its far end uses whatever rate and frame the board has set, so it holds its bytes back until the UART is open.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

from rp2040py.peripherals.peripheral import BasePeripheral

_DATA, _FLAGS, _DIVISOR, _FRACTION, _FRAME, _CONTROL = 0x00, 0x18, 0x24, 0x28, 0x2C, 0x30
_LEVELS, _MASK, _RAW_INTERRUPTS, _INTERRUPTS, _CLEAR = 0x34, 0x38, 0x3C, 0x40, 0x44
_BUSY, _RECEIVE_EMPTY, _TRANSMIT_FULL, _RECEIVE_FULL, _TRANSMIT_EMPTY = (1 << bit for bit in range(3, 8))
_RECEIVED, _TRANSMITTED, _TIMED_OUT = 1 << 4, 1 << 5, 1 << 6  # its interrupts
_ENABLE, _TRANSMIT, _RECEIVE = 1, 1 << 8, 1 << 9
_PARITY, _SECOND_STOP_BIT = 1 << 1, 1 << 3
_DEPTH, _TIMEOUT_BITS = 32, 32
_TRANSMIT_LEVEL, _RECEIVE_LEVEL = 0, 3  # the lowest bit of each one's choice among the next
_TRIGGER_LEVELS = (4, 8, 16, 24, 28, 28, 28, 28)
_USB_PLL, _USB_PLL_HZ = 2, 48e6  # the source that MicroPython chooses for the peripherals' clock


class Pl011(BasePeripheral):  # type: ignore[misc]
    """Takes the place of rp2040py's UART of this number. `on_byte` gets each byte as its stop bit ends."""

    def __init__(self, mcu: Any, number: int) -> None:
        replaced = mcu.uart[number]
        super().__init__(mcu, replaced.name)
        self.on_byte: Callable[[int], None] = lambda byte: None
        self._mcu, self._irq, self._requests = mcu, replaced.irq, replaced.dreq
        self._at_far_end: deque[int] = deque()
        self._leaving, self._arriving, self._silence = map(
            mcu.clock.create_alarm, (self._leave, self._arrive, self._time_out)
        )
        self.reset()
        mcu.uart[number] = mcu.peripherals[0x40034 + 4 * number] = self

    def reset(self) -> None:
        self._registers = {
            _DIVISOR: 0,
            _FRACTION: 0,
            _FRAME: 0,
            _CONTROL: _TRANSMIT | _RECEIVE,
            _LEVELS: 0x12,
            _MASK: 0,
        }
        self._to_transmit: deque[int] = deque()
        self._received: deque[int] = deque()
        self._on_its_way: int | None = None
        self._is_receiving, self._interrupts = False, 0
        for alarm in (self._leaving, self._arriving, self._silence):
            alarm.cancel()
        self._go_on()

    def send_to_board(self, data: bytes) -> None:
        self._at_far_end += data
        self._go_on()

    def read_uint32(self, offset: int) -> int:
        if offset == _DATA:
            byte = self._received.popleft() if self._received else 0
            if len(self._received) < self._trigger_level(_RECEIVE_LEVEL):
                self._interrupts &= ~(_RECEIVED if self._received else _RECEIVED | _TIMED_OUT)
            self._go_on()
            return byte
        if offset == _FLAGS:
            return (
                {0: _RECEIVE_EMPTY, _DEPTH: _RECEIVE_FULL}.get(len(self._received), 0)
                | {0: _TRANSMIT_EMPTY, _DEPTH: _TRANSMIT_FULL}.get(len(self._to_transmit), 0)
                | (_BUSY if self._to_transmit or self._on_its_way is not None else 0)
            )
        if offset == _INTERRUPTS:
            return self._interrupts & self._registers[_MASK]
        return self._interrupts if offset == _RAW_INTERRUPTS else self._registers.get(offset, 0)

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _DATA and len(self._to_transmit) < _DEPTH:
            self._to_transmit.append(value)
            if len(self._to_transmit) > self._trigger_level(_TRANSMIT_LEVEL):
                self._interrupts &= ~_TRANSMITTED
        elif offset == _CLEAR:
            self._interrupts &= ~value
        elif offset in self._registers:
            self._registers[offset] = value
        self._go_on()

    def _go_on(self) -> None:
        """Begin the next byte either way, and bring the interrupt and the requests for DMA up to date."""
        control = self._registers[_CONTROL] if self._registers[_CONTROL] & _ENABLE else 0
        if control & _TRANSMIT and self._to_transmit and self._on_its_way is None:
            self._on_its_way = self._to_transmit.popleft()
            self._leaving.schedule(self._frame_ns())
            if len(self._to_transmit) == self._trigger_level(
                _TRANSMIT_LEVEL
            ):  # it is the fall to that level that counts
                self._interrupts |= _TRANSMITTED
        if control & _RECEIVE and self._at_far_end and not self._is_receiving:
            self._is_receiving = True
            self._arriving.schedule(self._frame_ns())
        self._mcu.set_interrupt(self._irq, bool(self.read_uint32(_INTERRUPTS)))
        dma = self._mcu.dma
        (dma.set_dreq if control and len(self._to_transmit) < _DEPTH else dma.clear_dreq)(self._requests.tx)
        (dma.set_dreq if self._received else dma.clear_dreq)(self._requests.rx)

    def _leave(self) -> None:
        assert self._on_its_way is not None
        self.on_byte(self._on_its_way % (1 << self._data_bits()))
        self._on_its_way = None
        self._go_on()

    def _arrive(self) -> None:
        byte, self._is_receiving = self._at_far_end.popleft(), False
        if len(self._received) < _DEPTH:
            self._received.append(byte % (1 << self._data_bits()))
            if len(self._received) >= self._trigger_level(_RECEIVE_LEVEL):
                self._interrupts |= _RECEIVED
        self._silence.schedule(_TIMEOUT_BITS * self._bit_ns())
        self._go_on()

    def _time_out(self) -> None:
        if self._received:
            self._interrupts |= _TIMED_OUT
            self._go_on()

    def _trigger_level(self, lowest_bit: int) -> int:
        return _TRIGGER_LEVELS[self._registers[_LEVELS] >> lowest_bit & 7]

    def _data_bits(self) -> int:
        return 5 + (self._registers[_FRAME] >> 5 & 3)

    def _bit_ns(self) -> float:
        clock_hz: float = _USB_PLL_HZ if self._mcu.clocks.peri_ctrl >> 5 & 7 == _USB_PLL else self._mcu.clk_sys
        return 16 * (self._registers[_DIVISOR] + self._registers[_FRACTION] / 64) / clock_hz * 1e9

    def _frame_ns(self) -> float:
        extra_bits = (self._registers[_FRAME] & (_PARITY | _SECOND_STOP_BIT)).bit_count()
        return (1 + self._data_bits() + 1 + extra_bits) * self._bit_ns()
