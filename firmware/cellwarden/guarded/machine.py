"""Stands in for `machine`. `guarded.install` gives it the names that are not here.

A sleep stops the tick, the dead-man and the watchdog alike, and leaves every pin as it is. So the gates go off first.
Names that are not `machine`'s begin with an underscore.
"""

import machine as _machine

from cellwarden import supervisor as _supervisor
from cellwarden.board import layout as _layout


def lightsleep(*arguments: int) -> None:
    _supervisor.with_gates_off(_layout.STALL_SLEEP, _machine.lightsleep, arguments)


if hasattr(_machine, "sleep"):  # an ESP32's other name for it
    sleep = lightsleep


def deepsleep(*arguments: int) -> None:
    _supervisor.with_gates_off(_layout.STALL_SLEEP, _machine.deepsleep, arguments)


def freq(*arguments: int) -> object:
    if not arguments:
        return _machine.freq()
    assert _supervisor.board
    slowest_hz = _supervisor.board.chip.slowest_clock_hz
    if arguments[0] < slowest_hz:
        raise ValueError("cellwarden's tick needs a clock of at least %d Hz" % slowest_hz)
    return _supervisor.with_gates_off(_layout.STALL_CLOCK_CHANGE, _machine.freq, arguments)
