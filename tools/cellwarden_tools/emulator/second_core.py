"""The second core, which is not emulated: it answers a reset, and refuses to be launched.

MicroPython resets it in each soft reset, and before each thread. The SDK then takes one word from the FIFO between the
cores. Only a launch writes to that FIFO.
"""

from typing import Any

from rp2040py.peripherals.psm import FRCE_OFF, WDSEL_PROC1
from rp2040py.sio import FIFO_RD, FIFO_ST, FIFO_WR

from cellwarden_tools.errors import UserError

_HAS_A_WORD, _HAS_ROOM = 1, 2


class SecondCore:
    def __init__(self, mcu: Any) -> None:
        self.reset_at_us = 0.0
        self._clock, self._status = mcu.clock, _HAS_ROOM
        self._write_power, mcu.psm.write_uint32 = mcu.psm.write_uint32, self._watch_power
        self._read_sio, mcu.sio.read_uint32 = mcu.sio.read_uint32, self._read
        self._write_sio, mcu.sio.write_uint32 = mcu.sio.write_uint32, self._write

    def _watch_power(self, offset: int, value: int) -> None:
        self._write_power(offset, value)
        if offset == FRCE_OFF and value & WDSEL_PROC1:
            self.reset_at_us, self._status = self._clock.nanos / 1000, _HAS_ROOM | _HAS_A_WORD

    def _read(self, offset: int) -> float:
        if offset == FIFO_RD:
            self._status = _HAS_ROOM
            return 0
        word: float = self._status if offset == FIFO_ST else self._read_sio(offset)
        return word

    def _write(self, offset: int, value: int) -> None:
        if offset == FIFO_WR:
            raise UserError(
                "the program started a thread, and the emulator has no second core: "
                "use asyncio or a timer, or try it on a real board"
            )
        self._write_sio(offset, value)
