"""Run the measurements on one part, and judge them against its datasheet."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools.protector import Protector
from cellwarden_tools.verification.instruments import Instruments
from cellwarden_tools.verification.procedures import Procedures, rest_inputs

GROUPS = (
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
    """`measured` is the value furthest from typical, or None if the output never moved."""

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

    def as_json(self) -> dict[str, Any]:
        return {("pass" if key == "passed" else key): value for key, value in vars(self).items()}


def verify(
    expected: Settings,
    device: Protector,
    exact: bool,
    groups: Collection[str] = GROUPS,
    cells: list[int] | None = None,
) -> list[Result]:
    """Measure `device`, which should behave as `expected`. `cells` defaults to all of them."""
    bench = Instruments(device, rest_inputs(expected, _rest(expected)), exact)
    procedures = Procedures(bench, expected, cells or list(range(1, expected.cells + 1)))
    bench.recover()
    results: dict[tuple[str, int | None], Result] = {}
    for group, procedure in procedures.groups().items():
        for item, cell, values in procedure() if group in groups else ():
            low, typical, high = procedures.limits[item if item in procedures.limits else item.split("_")[0]]
            earlier = results.get((item, cell))
            values += [earlier.lowest, earlier.highest] if earlier else []
            seen = [round(value, 6) for value in values if value is not None]
            if len(seen) < len(values):
                result = Result(expected.part, item, cell, low, typical, high, None, False, None, None)
            else:
                worst = max(seen, key=lambda value: abs(value - typical))
                passed = low <= min(seen) and max(seen) <= high
                result = Result(expected.part, item, cell, low, typical, high, worst, passed, min(seen), max(seen))
            results[item, cell] = result
    return list(results.values())


def _rest(settings: Settings) -> float:
    """The datasheets rest at 3.4 or 3.5 V, which on some parts is a release level itself."""
    low: float = settings.values.get("vdu", 0)
    high: float = min(settings.values["vcl"], settings.values.get("vbl", 9))
    for volts in (3.4, 3.5):
        if low + 0.05 < volts < high - 0.05:
            return volts
    return round((low + high) / 2, 3)
