"""The measurements of an RP2040 or an RP2350. Times are in microseconds."""

# mypy: disable-error-code="name-defined, no-untyped-def, untyped-decorator, index, func-returns-value, call-overload"
# ruff: noqa: F821, ANN202

import gc
import sys
from time import sleep_ms, sleep_us

import machine
import micropython
import probe
import rp2
from machine import Pin, mem32

from cellwarden import chips, supervisor, table_layout
from cellwarden.board import layout
from cellwarden.ports.rp2 import port_layout

if sys.implementation.name != "micropython":
    from cellwarden.cpython import ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

_CHIP: "Any" = chips.this_chip()
_TEMPERATURE_SENSOR = 4 << port_layout.INPUT_SHIFT | 2  # its input, and the bit that powers it
_SAMPLE_US = 49
_keeps_second_core_busy = False
_current_gpio = _other_gpio = _do_gpio = 0
_source: "Any"


@rp2.asm_pio(set_init=rp2.PIO.OUT_LOW)
def _pulse():
    """Takes a wait and a length. Raises its pin for that long, or until its jump pin falls; gives what was left.

    Each turn of either loop takes two cycles.
    """
    pull()
    mov(x, osr)
    pull()
    mov(y, osr)
    label("waiting")
    jmp(x_dec, "waiting")[1]
    set(pins, 1)
    label("watching")
    jmp(pin, "still_on")
    jmp("done")
    label("still_on")
    jmp(y_dec, "watching")
    label("done")
    set(pins, 0)
    mov(isr, y)
    push()


def start(description: "dict[str, Any]", table: bytes, sensing: bytes) -> None:
    global _source, _current_gpio, _other_gpio, _do_gpio
    probe.start(description, table, sensing)
    _current_gpio, _other_gpio = description["channels"]["vini"]["gpio"], description["channels"]["vm"]["gpio"]
    _do_gpio = description["outputs"]["do"]
    _source = rp2.StateMachine(0)
    _take_current_pad()


def _take_current_pad() -> None:
    _source.init(_pulse, freq=2_000_000, set_base=Pin(_current_gpio), jmp_pin=Pin(_do_gpio))
    _source.active(1)


def drive_current(level: int) -> None:
    Pin(_current_gpio, Pin.OUT, value=level)


def _await_tick() -> None:
    before = supervisor.words[layout.SENSING_UPTIME_US]
    for _ in range(200):
        if supervisor.words[layout.SENSING_UPTIME_US] != before:
            return


@micropython.viper
def _read_flash(address: uint, first_word: int) -> object:
    """Read 4 kB of it, one word from each line of the cache."""
    flash = ptr32(address)
    total = 0
    word = first_word
    while word < first_word + 1024:
        total += flash[word]
        word += 2
    return None


def cuts(length_us: int, phases: "list[int]", interrupts_off: bool) -> "list[int | None] | None":
    """For a pulse of current at each phase of the tick, when DO fell: None if it did not. None if none can be tried."""
    times = []
    if interrupts_off and supervisor.port._interrupt.caveat:  # type: ignore[attr-defined]
        return None
    for phase in phases:
        if probe.await_gates() is None:
            return None
        sleep_ms(2)
        events = supervisor.words[layout.SENSING_EVENTS_SEEN]
        _source.put(phase)
        _await_tick()
        _source.put(length_us)
        lock = machine.disable_irq() if interrupts_off else None
        while not _source.rx_fifo():
            sleep_us(200)
        if lock is not None:
            machine.enable_irq(lock)
        left = _source.get()
        sleep_ms(1)
        was_cut_later = supervisor.words[layout.SENSING_EVENTS_SEEN] != events
        times.append(length_us - left if left <= length_us else length_us if was_cut_later else None)
    return times


@micropython.viper
def _await_fall(sio_address: uint, clock_address: uint, line: int, since_us: int) -> int:
    sio = ptr32(sio_address)
    clock = ptr32(clock_address)
    while sio[port_layout.SIO_INPUTS] & line and clock[port_layout.CLOCK_US] - since_us < 3000:
        pass
    return -1 if sio[port_layout.SIO_INPUTS] & line else int(clock[port_layout.CLOCK_US] - since_us)


def _last_tick_us() -> int:
    return supervisor.words[layout.SENSING_STALL_LIMIT_US] - port_layout.LONGEST_PAUSE_US


def dead_man() -> "tuple[int | None, int | None]":
    """From the end of the last tick until DO fell; and from the next tick until the gates were back."""
    if probe.await_gates() is None:
        return None, None
    gc.collect()
    sio, clock, line = _CHIP.sio_address, _CHIP.microseconds_address, 1 << _do_gpio
    stop = supervisor.port._interrupt.stop  # type: ignore[attr-defined]
    _await_tick()
    stop()
    try:
        fell = _await_fall(sio, clock, line, supervisor.words[layout.SENSING_TICK_BEGAN_US] + _last_tick_us())
        sleep_us(300)
    finally:
        supervisor.port.resume()
    sleep_ms(1)
    back = probe.await_gates()
    return None if fell < 0 else fell, None if back is None else back + 1000


def ticks_beside(name: str, duration_us: int) -> "dict[str, Any]":
    global _keeps_second_core_busy
    probe.await_gates()
    work: Callable[[], object] = probe.work_named(name)
    if name == "second core":
        import _thread

        _keeps_second_core_busy = True
        _thread.start_new_thread(_keep_busy, ())
    elif name == "radio":
        import network  # type: ignore[import-not-found]

        radio = network.WLAN()
        radio.active(True)
        work = Pin("LED", Pin.OUT).toggle  # that pin is the radio's, so each call is traffic on its bus
    supervisor.words[layout.SENSING_WORST_US] = 0
    try:
        return probe.ticks_beside(work, _last_tick_us, duration_us)
    finally:
        _keeps_second_core_busy = False
        if name == "radio":
            radio.active(False)


def _keep_busy() -> None:
    while _keeps_second_core_busy:
        for word in range(0, 16 * 1024, 1024):
            _read_flash(_CHIP.flash_address, word)


@micropython.viper
def _convert(adc_address: uint, select: int, times: int) -> int:
    """The last of so many readings. -1 if the ADC does not answer."""
    adc = ptr32(adc_address)
    polls_left = 2000 * times
    while times:
        times -= 1
        adc[port_layout.ADC_CONTROL] = select | port_layout.START_ONCE
        while not adc[port_layout.ADC_CONTROL] & port_layout.READY and polls_left:
            polls_left -= 1
    return int(adc[port_layout.ADC_RESULT]) if polls_left else -1


@micropython.viper
def _watch_free_run(adc_address: uint, clock_address: uint, seen: ptr32) -> object:
    """For 1 ms. Notes when the FIFO first held each number of samples, and last of all whether READY was seen."""
    adc = ptr32(adc_address)
    clock = ptr32(clock_address)
    adc[port_layout.ADC_FIFO_CONTROL] = port_layout.FIFO_ON
    adc[port_layout.ADC_DIVIDER] = (port_layout.ADC_CLOCK_MHZ * int(_SAMPLE_US) - 1) << port_layout.DIVIDER_SHIFT
    adc[port_layout.ADC_CONTROL] = port_layout.ENABLE_ADC | port_layout.START_FREE_RUN
    began = clock[port_layout.CLOCK_US]
    passed = 0
    while passed < 1000:
        passed = clock[port_layout.CLOCK_US] - began
        level = adc[port_layout.ADC_FIFO_CONTROL] >> port_layout.FIFO_LEVEL_SHIFT & port_layout.FIFO_LEVEL_MASK
        if seen[level] < 0:
            seen[level] = passed
        if level and adc[port_layout.ADC_CONTROL] & port_layout.READY:
            seen[port_layout.FIFO_LEVEL_MASK + 1] = 1
    return None


def _empty_fifo() -> None:
    mem32[_CHIP.adc_address] = port_layout.ENABLE_ADC
    sleep_us(100)
    mem32[_CHIP.adc_address + port_layout.ADC_FIFO_CONTROL * table_layout.WORD_BYTES] = port_layout.FIFO_OFF
    for _ in range(port_layout.FIFO_LEVEL_MASK):
        mem32[_CHIP.adc_address + port_layout.ADC_FIFO * table_layout.WORD_BYTES]


def adc() -> "dict[str, Any]":
    """What the makers leave unstated, with the tick paused."""
    from array import array
    from time import ticks_diff, ticks_us

    address = _CHIP.adc_address
    current, other = [
        port_layout.ENABLE_ADC | _CHIP.adc_gpios.index(gpio) << port_layout.INPUT_SHIFT
        for gpio in (_current_gpio, _other_gpio)
    ]
    supervisor.port.pause(layout.STALL_SLEEP)
    _empty_fifo()
    seen = array("i", [-1] * (port_layout.FIFO_LEVEL_MASK + 1) + [0])
    _watch_free_run(address, _CHIP.microseconds_address, seen)
    _empty_fifo()
    found: dict[str, Any] = {"arrivals": [time for time in list(seen)[1:-1] if time >= 0], "ready": bool(seen[-1])}

    began = ticks_us()
    _convert(address, current, 500)
    found["conversion"] = ticks_diff(ticks_us(), began) / 500
    _convert(address, port_layout.ENABLE_ADC | _TEMPERATURE_SENSOR, 200)  # it takes a while to settle
    found["steady"] = [_convert(address, port_layout.ENABLE_ADC | _TEMPERATURE_SENSOR, 1) for _ in range(128)]
    found["pad"], found["neighbour"] = [], []
    for level in (0, 1):
        drive_current(level)
        pairs = [(_convert(address, current, 1), _convert(address, other, 1)) for _ in range(32)]
        found["pad"].append(sum([first for first, _ in pairs]) / len(pairs))
        found["neighbour"].append(sum([second for _, second in pairs]) / len(pairs))
    _take_current_pad()
    supervisor.port.resume()
    return found
