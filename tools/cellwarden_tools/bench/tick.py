"""Measure the tick on the emulated RP2040, at 125 MHz, with a noisy ADC and the model of the flash cache."""

import re
from itertools import pairwise
from statistics import mean
from typing import Any

from cellwarden import engine
from cellwarden.board.layout import TICK_US
from cellwarden.chips import Rp2040
from cellwarden.settings import Settings
from cellwarden_tools.bench import short
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.adc import RealisticAdc
from cellwarden_tools.emulator.chip import Chip
from cellwarden_tools.emulator.flash_cache import HALF_SPEED_DIVIDER, PICO_DIVIDER
from cellwarden_tools.emulator.profile import busy_per_tick, interrupts
from cellwarden_tools.emulator.rig import Rig
from cellwarden_tools.toolchain import firmware
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.rewrite import for_micropython

_MONITOR = dict(
    vdiov1=0.05, tdiov1=0.032, vdiov2=0.1, tdiov2=0.016, vshort=0.3, tshort=280e-6, vciov=-0.05, tciov=0.008
)
# Each board's heaviest part, and inputs that start every timer that can run at once.
HEAVIEST: dict[str, tuple[tuple[str, int, dict[str, Any]], dict[str, float]]] = {
    "pico_1s": (("S-82A1AAI", 1, {}), {"cell1": 2.5, "vini": 0.05, "vm": 0.1}),
    "pico_5s": (("S-8245BAA", 5, {}), {"cell1": 4.2, "cell3": 2.4, "vini": 0.05, "vm": 0.1, "th": 0.85}),
    "pico_10s": (
        ("S-8209AAA", 10, _MONITOR),
        {f"cell{n}": 4.2 if n % 2 else 2.4 for n in range(1, 11)} | {"vini": 0.12, "vm": 0.2, "ctlc": 1, "ctld": 1},
    ),
    "pico_breadboard": (("S-82A1AAI", 1, {}), {"cell1": 2.4, "vini": 0.05, "vm": 0.1}),
}
_CHURN = """
import cellwarden, gc
cellwarden.readings()
alive = [[n] for n in range(1500)]
while True:
    gc.collect()
    print(cellwarden.readings())
"""
_FIRST_REPORT = """
import cellwarden, gc, time
began = time.ticks_ms()
cellwarden.status()
took = time.ticks_diff(time.ticks_ms(), began)
cellwarden.readings(), cellwarden.events()
gc.collect()
print(took, gc.mem_free())
"""
_EMPTY_INTERRUPT = """
from machine import Timer
@micropython.viper
def nothing(timer):
    pass
timer = Timer(freq=4000, callback=nothing, hard=True)
"""
# A current that steps across the first level and back: comparators, timers and rules all work.
_TIME_LOGIC = """
import time
from array import array
import as_bytecode, as_viper
for engine in (as_viper, as_bytecode):
    table = array("i", words)
    engine.restart(table)
    engine.step(table, 0)
    step = engine.step
    for function in (step, lambda table, elapsed: 0):
        began = time.ticks_us()
        for turn in range(40):
            table[vini] = zero + 60000 * (turn & 1)
            function(table, 250)
        print(time.ticks_diff(time.ticks_us(), began) / 40)
"""


def started(
    name: str, settings: Settings | None = None, flash_divider: int | None = PICO_DIVIDER
) -> tuple[Rig, Settings, dict[str, float]]:
    """A board with these settings or else its heaviest part, protecting; and its resting inputs."""
    board, settings = boards.load(name), settings or Settings(*HEAVIEST[name][0])
    rig = Rig(board, build.tree(board, settings), RealisticAdc(board, 1), flash_divider=flash_divider)
    rest = settings.family.INPUTS | {f"cell{cell + 1}": 3.5 for cell in range(settings.cells)}
    rig.set(rest)
    rig.await_start()
    return rig, settings, rest


def _busy(chip: Chip, duration_us: float) -> list[float]:
    """Each tick begins with an empty cache."""
    return busy_per_tick(interrupts(chip, duration_us, chip.cache.flush if chip.cache else lambda: None))


def measure(name: str, churn_s: float) -> dict[str, Any]:
    rig, settings, rest = started(name)
    chip = rig.chip
    chip.run(1000)
    boot_us = next(time for time, pin, on in rig.edges if pin == "do" and on)
    heap = int(chip.execute("import gc\ngc.collect()\nprint(gc.mem_alloc())"))
    resting = _busy(chip, 50_000)

    loaded = HEAVIEST[name][1]
    starting: list[float] = []
    for _ in range(len(rig.board.channels)):  # start and stop the timers at each slot of the scan
        for inputs in (loaded | {"th": 0.5}, rest):
            rig.set(inputs)
            starting += _busy(chip, 4 * TICK_US)
        chip.run(21 * TICK_US)
    if "th" in loaded:  # wait for the thermistor's next sample
        rig.set({"th": loaded["th"]})
        chip.run_until(lambda: rig.asserted["thermistor_power"], 600_000, TICK_US)
        chip.run(1500)
    rig.set(loaded)
    timing = _busy(chip, 15_000)
    assert rig.gates == (True, True), "a timer ran out while all were meant to be running"
    rig.set({"vm": 3.3 * settings.cells})
    changing = _busy(chip, 110_000)
    assert not rig.gates[1], "nothing tripped"
    rig.set(rest | {"vm": -0.1})
    changing += _busy(chip, 20_000)
    rig.set(rest)
    shorts = short.measure(*started(name))
    cold_shorts, slow_shorts = (cold_cache_shorts(name, divider) for divider in (PICO_DIVIDER, HALF_SPEED_DIVIDER))

    return {
        "board": name,
        "part": settings.part,
        "busy_mean_us": round(max(mean(resting), mean(timing)), 1),
        "busy_worst_us": round(max(resting + starting + timing), 1),
        "busy_rest_us": round(mean(resting), 1),
        "busy_trip_us": round(max(changing), 1),
        "busy_short_us": round(shorts.longest_interrupt_us, 1),
        "short_earliest_us": round(shorts.earliest_us),
        "short_latest_us": round(shorts.latest_us),
        "short_in_flash_write_us": round(shorts_in_a_flash_write(name).latest_us),
        "short_flash_lines": cold_shorts.most_misses,
        "short_cold_cache_us": round(cold_shorts.latest_us),
        "short_cold_slow_flash_us": round(slow_shorts.latest_us),
        "busy_cold_cache_us": round(cold_shorts.longest_interrupt_us),
        "busy_cold_slow_flash_us": round(slow_shorts.longest_interrupt_us),
        "unfed_cold_cache_us": round(cold_shorts.longest_unfed_us),
        "unfed_cold_slow_flash_us": round(slow_shorts.longest_unfed_us),
        "flash_cache_counted": chip.cache is not None,
        **first_report(name),
        "heap_bytes": heap,
        "boot_ms": round(boot_us / 1000),
        "churn_s": churn_s,
        "missed_ticks": missed_ticks(chip, churn_s),
    } | logic_times(settings)


def cold_cache_shorts(name: str, flash_divider: int, settings: Settings | None = None) -> short.Shorts:
    rig, settings, rest = started(name, settings, flash_divider)
    short.keep_cache_cold(rig)
    return short.measure(rig, settings, rest)


def shorts_in_a_flash_write(name: str, settings: Settings | None = None) -> short.Shorts:
    rig, settings, rest = started(name, settings)
    short.keep_erasing(rig)
    return short.measure(rig, settings, rest)


def first_report(name: str) -> dict[str, int]:
    """How long the first `status()` takes, and how much heap is free once all three reports have been made."""
    chip = started(name)[0].chip
    milliseconds, free_bytes = map(int, chip.execute(_FIRST_REPORT).split())
    return {"first_status_ms": milliseconds, "free_after_reports_bytes": free_bytes}


def missed_ticks(chip: Chip, seconds: float) -> int | None:
    """Ticks that did not complete on time, while the REPL collects garbage and prints without pause."""
    if not seconds:
        return None
    chip.begin(_CHURN)
    chip.run_until(lambda: b"cells" in chip.console.received, 2e6)
    completed = [chip.now_us]
    chip.on_feed = lambda: completed.append(chip.now_us)
    chip.run(seconds * 1e6)
    assert chip.run_until(lambda: chip.console.received.count(b"cells") > 1, 1e6), "the REPL was not busy"
    return sum(max(round((b - a) / TICK_US) - 1, 0) for a, b in pairwise([*completed, chip.now_us]))


def empty_interrupt_us() -> float:
    chip = Chip({}, PICO_DIVIDER)
    chip.execute(_EMPTY_INTERRUPT)
    return round(mean(busy_per_tick(interrupts(chip, 10_000))), 1)


def logic_times(settings: Settings) -> dict[str, float]:
    """One step of the engine as viper, and the same source as bytecode, with memory views for pointers."""
    from cellwarden.logic import Logic

    source = (firmware.PACKAGE / "engine_core.py").read_text(encoding="utf-8")
    plain = source.replace("uint(", "memoryview(")
    pointer = r"ptr32\(\s*(base|memoryview\(\w+\))\s*\+\s*([^\n]*?)\s+\* table_layout.WORD_BYTES\s*\)"
    plain = re.sub(pointer, r"\1[\2:]", plain, flags=re.DOTALL)
    logic = Logic(settings)
    logic.set(
        {name: round(level * 1e6) for name, level in settings.family.INPUTS.items()}
        | {f"cell{n + 1}": 3_500_000 for n in range(settings.cells)}
    )
    modules = {
        "as_viper": for_micropython(source),
        "as_bytecode": for_micropython(plain).replace("@micropython.viper", ""),
    }
    chip = Chip({f"{name}.mpy": compile_text(text, name, Rp2040.architecture) for name, text in modules.items()})
    printed = chip.execute(
        f"words, vini, zero = {(logic.table.tobytes(), engine.VINI, engine.ZERO)!r}\n{_TIME_LOGIC}", 20e6
    )
    viper, loop, bytecode, _ = map(float, printed.split())
    # The loop's own time, which includes a call, is taken off both.
    return {
        "logic_viper_us": round(viper - loop, 1),
        "logic_bytecode_us": round(bytecode - loop, 1),
        "speed_up": round((bytecode - loop) / (viper - loop), 1),
    }
