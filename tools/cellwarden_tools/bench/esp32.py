"""Estimate the ESP32's callback on its stand-in, with 6 mV of noise at the ADC."""

from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.emulator import esp32_stand_in
from cellwarden_tools.emulator.adc import NoisyEsp32Adc

PARTS = {"esp32_1s": "S-82A1AAI", "esp32_5s": "S-8245BAA"}
_SECONDS = 0.2
# The share of the processor that a loop loses to the tick. That counts the interrupt and the queue too.
_COUNT = """
import cellwarden, time
def count():
    turns, end = 0, time.ticks_add(time.ticks_us(), %d)
    while time.ticks_diff(end, time.ticks_us()) > 0:
        turns += 1
    return turns
beside_the_tick = count()
worst = cellwarden.timing().worst_us
cellwarden.supervisor.port.stop()
print(1 - beside_the_tick / count(), worst)
"""


def measure(name: str) -> dict[str, Any]:
    board, settings = boards.load(name), Settings(PARTS[name])
    esp32 = esp32_stand_in.Esp32StandIn(board, esp32_stand_in.tree(board, settings), NoisyEsp32Adc(board, 1))
    esp32.set(settings.family.INPUTS | {"rail_good": 1} | {f"cell{cell + 1}": 3.5 for cell in range(settings.cells)})
    assert esp32.chip.run_until(lambda: all(esp32.gates), 5e6), "the stand-in did not start"
    boot_ms = round(esp32.chip.now_us / 1000)
    esp32.chip.run(50_000)
    esp32.beats.clear()
    esp32.chip.run(_SECONDS * 1e6)
    rate = round((len(esp32.beats) - 1) / (esp32.beats[-1] - esp32.beats[0]) * 1e6, -2)
    share, worst = map(float, esp32.chip.execute(_COUNT % (_SECONDS * 1e6)).split())
    return {
        "board": name,
        "part": settings.part,
        "tick_hz": int(rate),
        "busy_mean_us": round(share * 1e6 / rate, 1),
        "worst_tick_us": int(worst),
        "boot_ms": boot_ms,
        "estimate": True,
    }
