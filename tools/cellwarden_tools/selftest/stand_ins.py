"""The board that the self-test runs as. It has no front end: one pad, driven high or low, stands for the current.

A second pad stays low. It stands for both the cell and VM, on scales so fine that its reading hardly matters.
"""

from typing import Any

from cellwarden import chips
from cellwarden.board import Board, layout
from cellwarden.planning.plan import Plan
from cellwarden.settings import Settings
from cellwarden_tools.datasheets.limits import limits

PART = "S-82A1AAC"
SHORT_VOLTS, OVERLOAD_VOLTS, LOADED_VM_VOLTS, _CELL_VOLTS = 0.25, 0.06, 3.4, 3.5
_FINE_VOLTS_PER_COUNT = 1e-6
_NO_RAILS = (-10_000_000, 10_000_000)  # a pad is always at one
_PINS = {
    "rp2": {"current": 26, "other": 27, "co": 21, "do": 22, "pull_vdd": 18, "pull_vss": 19},
    "esp32": {"current": 32, "other": 33, "co": 25, "do": 26, "pull_vdd": 18, "pull_vss": 19},
}
_HIGH_PAD_COUNTS = {"rp2": 4095, "esp32": 3100}


def analog_gpios(chip: type[chips.Chip]) -> list[int]:
    return [_PINS[chip.port]["current"], _PINS[chip.port]["other"]]


def outputs(chip: type[chips.Chip]) -> dict[str, int]:
    return {name: gpio for name, gpio in _PINS[chip.port].items() if name not in ("current", "other")}


def description(chip: type[chips.Chip], current_volts: float = SHORT_VOLTS, vm_volts: float = 0.0) -> dict[str, Any]:
    """With the current's pad high, VINI is `current_volts`."""
    current, other = analog_gpios(chip)
    channels = {
        "vini": {"gpio": current, "volts_at_zero": 0.0, "volts_per_count": current_volts / _HIGH_PAD_COUNTS[chip.port]},
        "vm": {"gpio": other, "volts_at_zero": vm_volts, "volts_per_count": _FINE_VOLTS_PER_COUNT},
        "cell1": {"gpio": other, "volts_at_zero": _CELL_VOLTS, "volts_per_count": _FINE_VOLTS_PER_COUNT},
    }
    return {"name": "selftest", "port": chip.port, "channels": channels, "outputs": outputs(chip), "stall_s": 0.04}


def plan(chip: type[chips.Chip], **scales: float) -> Plan:
    board = Board(description(chip, **scales), chip)
    board.rails = _NO_RAILS
    calibration = {name: [1.0, 0.0] for name in board.channels}  # without one, an ESP32 keeps its gates off
    return Plan(board, {"board": board.name, "part": PART, "overrides": {}, "calibration": calibration})


def words_for(chip: type[chips.Chip], **scales: float) -> list[tuple[int, int]]:
    """What to write into the running sensing array, so that the pads stand for these volts: places and values."""
    scan = plan(chip, **scales).scan
    places = [
        layout.SENSING_DISCHARGE_COUNTS,
        layout.SENSING_CHARGE_COUNTS,
        layout.SENSING_SHORT_COUNTS,
        layout.SENSING_SHORT_TIMER_COUNTS,
    ]
    for slot in (scan.slots["vini"], scan.slots["vm"]):
        places += [slot + layout.SLOT_GAIN, slot + layout.SLOT_SHIFT, slot + layout.SLOT_OFFSET]
        places.append(slot + layout.SLOT_SCALED_SMOOTH)
    return [(place, scan.words[place]) for place in places]


def window_us(delay: str) -> tuple[int, int]:
    """The datasheet's shortest and longest value of one of the part's delays."""
    shortest, _, longest = limits(Settings(PART))[delay]
    return round(shortest * 1e6), round(longest * 1e6)
