"""The measurements of an ESP32. Times are in microseconds."""

from time import sleep_ms, ticks_diff, ticks_us

import micropython
import probe
from machine import Pin

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.ports.esp32 import port_layout, tick, words

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONVERSIONS = 200
_current_gpio = _other_gpio = 0
_do_pin: Pin
_port_words: "Any"


def start(description: "dict[str, Any]", table: bytes, sensing: bytes) -> None:
    global _current_gpio, _other_gpio, _do_pin, _port_words
    probe.start(description, table, sensing)
    _current_gpio, _other_gpio = description["channels"]["vini"]["gpio"], description["channels"]["vm"]["gpio"]
    _do_pin, _port_words = Pin(description["outputs"]["do"]), supervisor.port._words  # type: ignore[attr-defined]


def drive_current(level: int) -> None:
    Pin(_current_gpio).value(level)


def cuts(length_us: int, phases: "list[int]", interrupts_off: bool) -> "list[int | None] | None":
    """For each pulse of current, when DO fell: None if it did not. None if DO is not on. The phases are by chance."""
    times: list[int | None] = []
    current = Pin(_current_gpio)
    for _ in phases:
        if probe.await_gates() is None:
            return None
        sleep_ms(5)
        current.value(1)
        began = ticks_us()
        while _do_pin.value() and ticks_diff(ticks_us(), began) < length_us:
            pass
        times.append(None if _do_pin.value() else ticks_diff(ticks_us(), began))
        current.value(0)
    return times


@micropython.native  # no callback runs within native code
def _hold_the_tick_up(duration_us: int) -> None:
    began = ticks_us()
    while ticks_diff(ticks_us(), began) < duration_us:
        pass


def stall(duration_us: int) -> "tuple[bool, int | None]":
    """Whether the gates were off just after a long gap, and how long they then took to come back."""
    if probe.await_gates() is None:
        return False, None
    _hold_the_tick_up(duration_us)
    sleep_ms(2)
    were_off = not supervisor.port.gates_on()
    back = probe.await_gates()
    return were_off, None if back is None else back + 2000


def ticks_beside(name: str, duration_us: int) -> "dict[str, Any]":
    probe.await_gates()
    work = probe.work_named(name)
    supervisor.words[layout.SENSING_WORST_US] = 0

    def last_tick_us() -> int:
        if name == "collection":  # the tick just after one is the late one, which counts as the worst and not the mean
            supervisor.port.let_tick_run()
        return int(_port_words[port_layout.PORT_DURATION_US])

    return probe.ticks_beside(work, last_tick_us, duration_us)


@micropython.native
def _convert(pad_bit: int, times: int) -> int:
    """Each call of `convert` waits for the conversion that the one before has started."""
    for _ in range(times):
        tick.convert(_port_words, pad_bit)
    return tick.convert(_port_words, 0) // layout.SIXTEENTHS


def adc() -> "dict[str, Any]":
    """With the tick paused."""
    current, other = words.pad_bit(_current_gpio), words.pad_bit(_other_gpio)
    supervisor.port.pause(layout.STALL_SLEEP)
    began = ticks_us()
    _convert(current, _CONVERSIONS)
    found: dict[str, Any] = {"conversion": ticks_diff(ticks_us(), began) / _CONVERSIONS, "pad": [], "neighbour": []}
    for level in (1, 0):
        drive_current(level)
        pairs = [(_convert(current, 1), _convert(other, 1)) for _ in range(32)]
        found["pad"].insert(0, sum([first for first, _ in pairs]) / len(pairs))
        found["neighbour"].insert(0, sum([second for _, second in pairs]) / len(pairs))
    supervisor.port.resume()
    return found
