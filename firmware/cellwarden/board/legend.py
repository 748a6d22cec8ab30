"""The legend of a plan: what the REPL's reports need in order to put the tick's numbers into words.

It is plain data, and is stored with the plan. So a report need not load the family and work the plan out again.
"""

import json
from binascii import crc32

from cellwarden.board import file_layout, whole_characters

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

CURRENT_LEVELS = {
    "discharge_overcurrent_1": "vdiov1",
    "discharge_overcurrent_2": "vdiov2",
    "short_circuit": "vshort",
    "charge_overcurrent": "vciov",
}


class Legend:
    part: str
    family: str  # its NAME
    cells: int
    shunt: "float | None"
    values: "dict[str, Any]"  # the settings
    warnings: "list[str]"
    inputs: "dict[str, float]"  # the family's INPUTS
    sense: str  # and its SENSE
    spare_outputs: "list[str]"
    capacitors: "dict[str, str]"  # the delay that each sets
    ctl_levels: "dict[str, float]"
    shares_a_timer: bool  # among its discharge current levels
    latches: "list[str]"  # their names, in the order of the table
    names: "list[str]"  # of the statuses and helpers, by their bits in the engine's STATE
    # Three for each bit of the engine's FLAGS: an input, a level, and 1 if it is true below that level. A bank's flag
    # has the word of its latched cells in place of an input, and the level that releases them.
    comparators: "list[int]"
    releases: "dict[str, str]"  # what releases each status, in words
    not_protected: "list[str]"  # from `unprotected.py`
    slots: "dict[str, int]"  # where each channel lies in the sensing array
    scales: "dict[str, list[float]]"  # for VINI and VM, the volts at a reading of 0, and for each further count
    uncalibrated: "list[str]"  # the channels that decide a trip, and that have no calibration
    vini_rails: "list[float]"  # between these volts, VINI is not at a rail

    def __init__(self, facts: "dict[str, Any]") -> None:
        for name, fact in facts.items():
            setattr(self, name, fact)

    def release(self, status: str) -> str:
        return whole_characters(self.releases[status])


def from_plan_file(end: int, checksum: int) -> "Legend | None":
    """None if the file has changed since the start."""
    try:
        with open(file_layout.PLAN_PATH, "rb") as file:
            content = file.read(end)[file_layout.HEAD_BYTES :]
    except OSError:
        return None
    return Legend(json.loads(content)) if content and crc32(content) == checksum else None


def volts(value: float) -> str:
    """Two decimals, or three where the third matters."""
    text = "%.3f" % value
    return (text[:-1] if text[-1] == "0" else text) + " V"
