"""A cell's open-circuit voltage against its state of charge."""

import json
from bisect import bisect_right
from itertools import pairwise
from pathlib import Path
from typing import Any

from cellwarden_tools.errors import in_words
from cellwarden_tools.files.text import read_text

FOLDER = Path(__file__).with_name("curves")
_END_SLOPE = 2.0  # volts per whole charge, at least: a cell pushed past full or empty runs away


class Curve:
    """Straight lines through (charge, volts) points, with charge from 0 to 1."""

    def __init__(self, points: Any) -> None:
        try:
            pairs = [(float(charge), float(volts)) for charge, volts in points]
        except (TypeError, ValueError):
            raise ValueError("give [charge, volts] pairs, as in [[0, 3.0], [0.5, 3.7], [1, 4.2]]") from None
        if len(pairs) < 2 or not all(a[0] < b[0] and a[1] < b[1] for a, b in pairwise(pairs)):
            raise ValueError("give two or more points, with both charge and volts rising")
        if not (pairs[0][0] >= 0 and pairs[-1][0] <= 1 and pairs[0][1] >= 0 and pairs[-1][1] <= 5):
            raise ValueError("charge runs from 0 to 1, and volts from 0 to 5")
        slopes = [max((b[1] - a[1]) / (b[0] - a[0]), _END_SLOPE) for a, b in (pairs[:2], pairs[-2:])]
        below = (pairs[0][0] - 1, pairs[0][1] - slopes[0])
        above = (pairs[-1][0] + 1, pairs[-1][1] + slopes[1])
        self._charges, self._volts = zip(below, *pairs, above, strict=True)

    def at(self, charge: float) -> tuple[float, float]:
        """The voltage, and its slope."""
        return _line(self._charges, self._volts, charge)

    def charge_at(self, volts: float) -> float:
        return _line(self._volts, self._charges, volts)[0]


def _line(xs: tuple[float, ...], ys: tuple[float, ...], x: float) -> tuple[float, float]:
    place = bisect_right(xs, x, 1, len(xs) - 1)
    slope = (ys[place] - ys[place - 1]) / (xs[place] - xs[place - 1])
    return ys[place - 1] + slope * (x - xs[place - 1]), slope


def load(curve: Any, folder: Path = Path()) -> Curve:
    """A built-in curve by name, a JSON file with `points`, or the points themselves."""
    if not isinstance(curve, str):
        return curve if isinstance(curve, Curve) else Curve(curve)
    built_in = sorted(path.stem for path in FOLDER.glob("*.json"))
    path = FOLDER / f"{curve}.json" if curve in built_in else folder / curve
    try:
        return Curve(json.loads(read_text(path))["points"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        reason = (
            "there is no such file" if isinstance(error, OSError) else f"its points are unusable ({in_words(error)})"
        )
        raise ValueError(f"{curve!r}: {reason}; give {' or '.join(built_in)}, a JSON file, or points") from None


def fitting(lowest: float, highest: float) -> Any:
    """A curve whose half-full cell lies between these volts: a built-in one's name, or else a straight line."""
    for name in ("nmc", "lfp"):
        if lowest < load(name).at(0.5)[0] < highest:
            return name
    return [[0, lowest], [1, highest]]
