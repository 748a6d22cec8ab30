"""Make the emulated flash chip take its time. The boot ROM polls it meanwhile, with interrupts off."""

from array import array
from typing import Any

# The times of the Pico's W25Q16JV in microseconds, by command: program a page, erase a sector, erase a block.
TYPICAL_US = {0x02: 400, 0x20: 45_000, 0xD8: 150_000}
LONGEST_US = {0x02: 3000, 0x20: 400_000, 0xD8: 2_000_000}
_READ_STATUS, _BUSY = 0x05, 1
_CYCLE_NS = 8
_IS_BUSY, _FIRST_READ = 0, 1


class FlashFault(Exception):
    """The processor has read the flash while that could not answer. A real one would crash, or take nonsense."""


class FlashTiming:
    """The accelerator shares `memory`, and notes there the first address that is read while the flash is busy."""

    def __init__(self, mcu: Any) -> None:
        self.busy_us, self.memory = TYPICAL_US, array("I", [0, 0])
        self._mcu, self._ready_at = mcu, 0.0
        self._apply_command, self._shift_byte = mcu.ssi._apply_command, mcu.ssi._shift_byte
        mcu.ssi._apply_command, mcu.ssi._shift_byte = self._apply_in_time, self._answer

    @property
    def is_busy(self) -> bool:
        return bool(self.memory[_IS_BUSY])

    @is_busy.setter
    def is_busy(self, busy: bool) -> None:
        self.memory[_IS_BUSY] = busy

    def check(self) -> None:
        if address := self.memory[_FIRST_READ]:
            self.memory[_FIRST_READ] = 0
            raise FlashFault(f"the flash was read at {address:#x} during a write")

    def _apply_in_time(self) -> None:
        sent = self._mcu.ssi._tx_buffer
        if sent and sent[0] in self.busy_us:
            self.is_busy, self._ready_at = True, self._mcu.clock.nanos + 1000 * self.busy_us[sent[0]]
        self._apply_command()

    def _answer(self, byte: int) -> int:
        reply: int = self._shift_byte(byte)
        if self._mcu.ssi._tx_buffer[:2] != bytes([_READ_STATUS, byte]):
            return reply
        self.is_busy = self._mcu.clock.nanos < self._ready_at
        if self.is_busy:
            self._skip_polls()
        return reply | _BUSY if self.is_busy else reply

    def _skip_polls(self) -> None:
        """Spare the host all of them up to the moment at which something else happens."""
        clock, running = self._mcu.clock, [block for block in self._mcu.pio if not block.stopped]
        cycles = min(self._ready_at - clock.nanos, clock.nanos_to_next_alarm or float("inf")) // _CYCLE_NS
        cycles = int(min([cycles] + [(block.next_due_fp - block.cycle_fp) >> 8 for block in running]))
        if cycles > 0:
            clock.tick(cycles * _CYCLE_NS)
            for block in running:
                block.advance(cycles)
