"""A part's limits at a temperature, around its datasheet's typical figures."""

from collections.abc import Mapping
from math import isclose
from typing import Any, NamedTuple

from cellwarden.families import thermistor
from cellwarden.settings import Settings, units
from cellwarden_tools import datasheets

ROOM_C = 25.0
DETECTION_OF = {"vcl": "vcu", "vdu": "vdl", "vbl": "vbu"}


class Limits(NamedTuple):
    min: float
    typ: float
    max: float


def celsius(ambient: float | str) -> float:
    try:
        degrees = units.parse(ambient, "C")
    except ValueError as error:
        raise ValueError(f"ambient: {error}") from None
    if not -100 <= degrees <= 200:
        raise ValueError(f"ambient: give -100C to 200C, not {ambient!r}")
    return degrees


def limits(settings: Settings, ambient: float = ROOM_C) -> dict[str, Limits]:
    """Each figure's limits, from the narrowest table that covers `ambient`, or else at the nearest that one covers."""
    sheet, figures = datasheets.of(settings), datasheets.figures(settings)
    found = _read(sheet.get("own_limits", {}), figures, ROOM_C)
    nearest = {min(max(ambient, table["celsius"][0]), table["celsius"][1]) for table in sheet["limits"]}
    for degrees in sorted(nearest, key=lambda degrees: -abs(degrees - ambient)):
        found |= _specified(sheet, figures, degrees)
    return found


def unspecified(settings: Settings, ambient: float) -> list[str]:
    """The figures for which the datasheet has limits at 25 °C, but none at `ambient`."""
    sheet, figures = datasheets.of(settings), datasheets.figures(settings)
    known = _specified(sheet, figures, ambient)
    return [key for key in _specified(sheet, figures, ROOM_C) if key not in known and key in settings.values]


def cautions(settings: Settings, ambient: float) -> list[str]:
    """What the datasheet does not say about this temperature."""
    found, name = [], settings.family.NAME
    if not datasheets.has_tolerances(settings):
        return [f"the {name} states no tolerances, at any temperature"] * (ambient != ROOM_C)
    coldest, hottest = datasheets.of(settings)["operating_c"]
    if not coldest <= ambient <= hottest:
        found.append(f"{ambient:g} °C is outside the {name}'s operating range, {coldest} to {hottest} °C")
    if missing := unspecified(settings, ambient):
        which = (
            f" for {', '.join(missing)}"
            if _specified(datasheets.of(settings), datasheets.figures(settings), ambient)
            else ""
        )
        found.append(
            f"the {name}'s datasheet gives no limits at {ambient:g} °C{which}: those for the nearest temperature "
            "stand in, and the real ones may be wider"
        )
    return found


def _specified(sheet: Mapping[str, Any], figures: datasheets.Figures, ambient: float) -> dict[str, Limits]:
    found: dict[str, Limits] = {}
    for table in sorted(sheet["limits"], key=lambda table: table["celsius"][0] - table["celsius"][1]):  # widest first
        if table["celsius"][0] <= ambient <= table["celsius"][1]:
            found |= _read(table, figures, ambient)
    return found


def _read(table: Mapping[str, Any], figures: datasheets.Figures, ambient: float) -> dict[str, Limits]:
    names = figures | {"from_25": abs(ambient - ROOM_C)}
    found = {}
    for form in ("plus", "plus_without_hysteresis", "plus_degrees", "times", "between", "listed"):  # a later form wins
        for keys, entry in table.get(form, {}).items():
            for key in (key for key in keys.split() if key in figures):
                typical = figures[key]
                applies = form != "plus_without_hysteresis" or typical == figures[DETECTION_OF[key]]
                if applies and (ends := _ends(form, entry, typical, names)):
                    found[key] = Limits(round(ends[0], 7), round(typical, 7), round(ends[1], 7))
    return found


def _ends(form: str, entry: Any, typical: float, names: Mapping[str, Any]) -> tuple[float, float] | None:
    if form == "listed":
        return next(((low, high) for low, listed, high in entry if isclose(listed, typical)), None)
    if isinstance(entry, list):
        low, high = (datasheets.evaluate(end, names) for end in entry)
    else:
        high = datasheets.evaluate(entry, names)
        low = -high
    if form == "between":
        return low, high
    if form == "plus_degrees":
        degrees = thermistor.celsius(typical, dict(names))
        return thermistor.ratio(degrees + low, dict(names)), thermistor.ratio(degrees + high, dict(names))
    if form == "times":  # a negative level has its ends the other way round
        return min(typical * low, typical * high), max(typical * low, typical * high)
    return typical + low, typical + high
