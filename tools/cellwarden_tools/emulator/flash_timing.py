"""Make the emulated flash chip take its time. The boot ROM polls it meanwhile, with interrupts off."""

from typing import Any

# The typical times of the Pico's W25Q16JV, by command: program a page, erase a sector, erase a block.
BUSY_US = {0x02: 400, 0x20: 45_000, 0xD8: 150_000}
_READ_STATUS, _BUSY = 0x05, 1
_POLL_CYCLES = 2500  # a poll is stretched to 20 us, which spares the host most of them
_UNSTRETCHED_NS = 600_000  # but not so soon that it would blur the dead-man's drop, if a PIO has a pin to drop


def slow_down(mcu: Any) -> None:
    flash, clock = mcu.ssi, mcu.clock
    apply_command, shift_byte = flash._apply_command, flash._shift_byte
    began = ready_at = 0.0

    def apply_in_time() -> None:
        nonlocal began, ready_at
        if flash._tx_buffer and flash._tx_buffer[0] in BUSY_US:
            began, ready_at = clock.nanos, clock.nanos + 1000 * BUSY_US[flash._tx_buffer[0]]
        apply_command()

    def answer(byte: int) -> int:
        reply: int = shift_byte(byte)
        if flash._tx_buffer[:2] != bytes([_READ_STATUS, byte]) or clock.nanos >= ready_at:
            return reply
        if clock.nanos - began > _UNSTRETCHED_NS or not any(block.pin_values for block in mcu.pio):
            clock.tick(_POLL_CYCLES * 8)
            for block in mcu.pio:
                if not block.stopped:
                    block.advance(_POLL_CYCLES)
        return reply | _BUSY

    flash._apply_command, flash._shift_byte = apply_in_time, answer
