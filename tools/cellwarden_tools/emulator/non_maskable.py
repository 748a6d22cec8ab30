"""Raise the non-maskable interrupt for the timer's alarms. rp2040py keeps PROC0_NMI_MASK, but does not act on it."""

from typing import Any

NON_MASKABLE = 2  # its number among the exceptions
_RETRY_NS = 100


def route(mcu: Any) -> None:
    timer, core, check_interrupts = mcu.timer, mcu.core, mcu.timer._check_interrupts

    def follow_line() -> None:
        if not timer.int_status & core.interrupt_nmi_mask:
            return
        if core.ipsr == NON_MASKABLE:  # it cannot interrupt itself, and comes again if its line stays high
            retry.schedule(_RETRY_NS)
        else:
            core.pending_nmi = core.interrupts_updated = True
            core.waiting = False

    def check() -> None:
        check_interrupts()
        follow_line()

    retry = mcu.clock.create_alarm(follow_line)
    timer._check_interrupts = check
