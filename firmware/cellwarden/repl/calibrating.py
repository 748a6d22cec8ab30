"""The board's side of `cellwarden calibrate`."""

import time

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.repl import Planner, load, running_legend

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MEASUREMENTS = 64
first_points: "dict[str, list[float]]" = {}  # kept here between two scripted calls


def channels() -> "dict[str, dict[str, Any]]":
    """Those that the running settings measure, as the board's file describes them."""
    with Planner():
        described = load("planning.sources").board().channels
    names = [name for name in running_legend().slots if not name.startswith("c") or name.startswith("cell")]
    return {name: described[name] for name in names}


def nominal(name: str, channel: "dict[str, float]") -> "dict[str, float]":
    """A channel's mean reading without its calibration, and the spread: what `calibrate` measures."""
    slots, board = running_legend().slots, supervisor.board
    assert board
    if name not in slots:
        raise ValueError("%s is not measured with these settings" % name)
    counts = []
    for _ in range(_MEASUREMENTS):
        time.sleep_ms(2)
        counts.append(supervisor.words[slots[name] + layout.SLOT_SMOOTH] / layout.SIXTEENTHS)
    if not board.rails[0] <= min(counts) <= max(counts) <= board.rails[1]:
        raise ValueError("%s is at a rail of its input" % name)
    volts = channel["volts_at_zero"] + channel["volts_per_count"] * sum(counts) / len(counts)
    return {"volts": volts, "spread": (max(counts) - min(counts)) * channel["volts_per_count"]}
