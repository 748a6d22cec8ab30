"""Time the timer's interrupts, dispatch included."""

from collections.abc import Callable
from functools import partial

from cellwarden.board.layout import TICK_US
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.emulator.non_maskable import NON_MASKABLE
from cellwarden_tools.emulator.processor import accelerator

CYCLE_NS = 8  # 125 MHz
_TIMER_EXCEPTIONS = (NON_MASKABLE, *range(16, 20))


def interrupts(
    chip: Chip, duration_us: float, on_entry: Callable[[], None] = lambda: None
) -> list[tuple[float, float]]:
    """Run for this long. Returns each timer interrupt's start and length, in microseconds."""
    core, clock = chip.mcu.core, chip.clock
    found = []
    entered = 0.0

    def watch(cycles: int) -> None:
        """An instruction of so many cycles has run, and the clock is still at its start."""
        nonlocal entered
        if core.ipsr in _TIMER_EXCEPTIONS and not entered:
            entered = clock.nanos
            on_entry()
        elif entered and core.ipsr not in _TIMER_EXCEPTIONS:
            found.append((entered / 1000, (clock.nanos + cycles * CYCLE_NS - entered) / 1000))
            entered = 0.0

    run = chip.run if accelerator() else partial(_step, chip)
    while core.ipsr in _TIMER_EXCEPTIONS:  # do not start in the middle of one
        chip.run(1)
    run(duration_us, watch)
    while entered:
        run(1, watch)
    return found


def _step(chip: Chip, duration_us: float, watch: Callable[[int], None]) -> None:
    """Without the accelerator, only one instruction at a time can be watched."""
    core, clock = chip.mcu.core, chip.clock
    machines = [pio for pio in chip.mcu.pio if not pio.stopped]
    end = clock.nanos + duration_us * 1000
    while clock.nanos < end:
        if core.waiting:
            cycles = max(int(clock.nanos_to_next_alarm // CYCLE_NS), 1)
            clock.tick(clock.nanos_to_next_alarm)
        else:
            cycles = core.execute_instruction()
            watch(cycles)
            clock.tick(cycles * CYCLE_NS)
        for pio in machines:
            pio.advance(cycles)


def busy_per_tick(found: list[tuple[float, float]]) -> list[float]:
    """The time spent in those interrupts, tick by tick. The ticks drift, so they lie on no grid."""
    busy: list[float] = []
    began = float("-inf")
    for start, length in found:
        if start - began > TICK_US / 2:
            began = start
            busy.append(0.0)
        busy[-1] += length
    return busy
