"""Run the measurements on one part, and judge them against its datasheet."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.verification.instruments import Restart
from cellwarden_tools.verification.procedures import Procedures, Reading

GROUPS = (
    "first_connection",
    "overcharge",
    "overdischarge",
    "balance",
    "current",
    "charge_current",
    "control",
    "temperature",
    "zero_volt",
)


@dataclass(frozen=True)
class Result:
    """`measured` is the value furthest from typical, or None if the outputs never came to be as expected.

    A check of the outputs alone measures 1 or 0. `problem` says in words why an item failed.
    """

    part: str
    item: str
    cell: int | None
    min: float
    typ: float
    max: float
    measured: float | None
    passed: bool
    lowest: float | None
    highest: float | None
    problem: str

    def as_json(self) -> dict[str, Any]:
        return {("pass" if key == "passed" else key): value for key, value in vars(self).items()}


def verify(
    expected: Settings,
    device: Protector,
    exact: bool,
    groups: Collection[str] = GROUPS,
    cells: list[int] | None = None,
    restart: Restart = None,
) -> list[Result]:
    """Measure `device`, which should behave as the datasheet says of `expected`. `cells` defaults to all of them.

    With `exact`, the logic has no ADC and no tick. It must then give the typical figure itself.
    """
    readings: dict[tuple[str, int | None], list[Reading]] = {}
    for reading in Procedures(expected, device, exact, cells or list(range(1, expected.cells + 1)), restart).run(
        groups
    ):
        readings.setdefault((reading.item, reading.cell), []).append(reading)
    results = [_judge(expected.part, each, exact) for each in readings.values()]
    if set(groups) >= set(GROUPS[1:]) and not expected.is_own:
        results.append(_catalogue(expected, device.settings))
    return results


def _catalogue(expected: Settings, stated: Settings) -> Result:
    """Whether the figures that the family file states, and `parts` prints, are the datasheet's."""
    figures = {"shared_timer": False} | datasheets.figures(expected)
    told = stated.values | {"cell_range": list(stated.cell_range), "shared_timer": stated.family.SHARED_TIMER}
    figures["maker"], told["maker"] = datasheets.of(expected)["maker"], stated.family.MAKER
    wrong = [key for key, value in told.items() if not _same(key, value, figures.get(key))]
    problem = f"{', '.join(wrong)} not as in the datasheet" * bool(wrong)
    same = float(not wrong)
    return Result(expected.part, "catalogue", None, 1, 1, 1, same, not wrong, same, same, problem)


def _same(key: str, value: Any, figure: Any) -> bool:
    if key.startswith("t") and figure is not None:
        return bool(abs(value - figure) < 0.6e-6)  # a delay from a capacitor is rounded to a microsecond
    return bool(value == figure)


def _judge(part: str, readings: list[Reading], exact: bool) -> Result:
    first = readings[0]
    problem = next(filter(None, (_problem(reading, exact) for reading in readings)), "")
    values = [round(reading.value, 6) for reading in readings if reading.value is not None]
    if len(values) < len(readings):
        return Result(part, first.item, first.cell, *first.limits, None, False, None, None, problem)
    worst = max(values, key=lambda value: abs(value - first.limits.typ))
    return Result(part, first.item, first.cell, *first.limits, worst, not problem, min(values), max(values), problem)


def _problem(reading: Reading, exact: bool) -> str:
    if reading.value is None or (reading.limits.min == reading.limits.max and not reading.value):
        expected, seen = (" ".join(sorted(outputs)) or "normal" for outputs in (reading.expected, reading.seen))
        return f"expected {expected}; saw {seen}"
    if not reading.limits.min <= round(reading.value, 7) <= reading.limits.max:
        return "outside the limits"
    return "not the typical figure" if exact and not reading.ideal[0] <= reading.value <= reading.ideal[1] else ""
