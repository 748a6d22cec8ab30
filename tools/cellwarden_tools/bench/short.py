"""Measure the cut of a short at every phase of the tick."""

from dataclasses import dataclass
from itertools import pairwise

from cellwarden.board.layout import TICK_US
from cellwarden.settings import Settings
from cellwarden_tools.emulator.profile import interrupts
from cellwarden_tools.emulator.rig import Rig

_PHASE_STEP_US = 10
_SWEEP_THE_FLASH = """
@micropython.viper
def sweep(address: uint):
    flash = ptr32(address)
    total = 0
    for word in range(0, 65536, 2):
        total += flash[word]
while True:
    sweep(0x10000000)
"""
_ERASE_WITHOUT_END = """
import rp2, time
time.sleep_ms(5)
flash = rp2.Flash()
while True:
    flash.ioctl(6, flash.ioctl(4, 0) - 1)
"""


@dataclass
class Shorts:
    earliest_us: float  # from the short to the cut
    latest_us: float
    longest_interrupt_us: float
    longest_unfed_us: float  # between two feeds of the dead-man
    most_misses: int  # of the flash cache, in the interrupt that cuts and up to the cut


def keep_cache_cold(rig: Rig) -> None:
    """Start a program that reads line after line of the flash, as fast as that goes."""
    rig.chip.begin(_SWEEP_THE_FLASH)
    rig.chip.run(20_000)


def keep_erasing(rig: Rig) -> None:
    """Start a program that erases the last sector of the flash again and again."""
    rig.chip.begin(_ERASE_WITHOUT_END)
    rig.chip.run(20_000)


def measure(rig: Rig, settings: Settings, rest: dict[str, float]) -> Shorts:
    chip, cache = rig.chip, rig.chip.cache
    sensed = 1.5 * settings.values["vshort"] if settings.family.SENSE == "vini" else 0
    short = {"vini": sensed, "vm": 3.3 * settings.cells}
    cuts: list[tuple[float, int]] = []
    feeds: list[float] = []
    longest = began = 0.0
    misses_before = 0

    def begin_tick() -> None:
        nonlocal misses_before
        misses_before = cache.misses if cache else 0

    def note_cut(name: str) -> None:
        if name == "do" and not rig.gates[1]:
            cuts.append((chip.now_us - began, cache.misses - misses_before if cache else 0))

    chip.watch_dead_man(lambda: feeds.append(chip.now_us))
    for phase in range(0, TICK_US, _PHASE_STEP_US):
        rig.set(rest)
        chip.run(10_000)
        assert chip.run_until(lambda: rig.gates == (True, True), 100_000), "the last trip did not release"
        wait_us = 2 * TICK_US - chip.now_us % TICK_US + phase
        rig.on_edge, began = note_cut, chip.now_us + wait_us
        chip.clock.create_alarm(lambda: rig.set(short)).schedule(wait_us * 1000)
        longest = max(longest, *(length for _, length in interrupts(chip, wait_us + 4 * TICK_US, begin_tick)))
        rig.on_edge = lambda name: None
    rig.set(rest)
    chip.run(10_000)
    times = [time for time, _ in cuts]
    longest_unfed = max(later - earlier for earlier, later in pairwise(feeds))
    return Shorts(min(times), max(times), longest, longest_unfed, max(misses for _, misses in cuts))
