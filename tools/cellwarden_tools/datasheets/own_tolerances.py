"""Turn the TOLERANCES of a user's family file into tables of limits, as a datasheet file has them."""

from collections.abc import Mapping
from typing import Any

from cellwarden.planning.wording import RATIOS
from cellwarden.settings import overrides, units
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.errors import nearest

Table = dict[str, Any]
_ROOM = (25, 25)
_EXAMPLE = '{"vcu": "25mV", "tcu tdl": "30%", (-40, 85): {"vcu": ("-45mV", "30mV")}}'


def tables(family: OwnFamily) -> list[Table]:
    """One for each range of temperatures. Raises ValueError, which begins with the name at fault."""
    stated = getattr(family, "TOLERANCES", {})
    if not isinstance(stated, dict):
        raise ValueError(f"TOLERANCES: give a dict, as in {_EXAMPLE}")
    ranges = {_ROOM: {keys: spread for keys, spread in stated.items() if isinstance(keys, str)}}
    for celsius, spreads in stated.items():
        if not isinstance(celsius, str):
            if not (_is_a_range(celsius) and isinstance(spreads, dict)):
                raise ValueError(f"TOLERANCES: {celsius!r} is no range of temperatures with a dict, as in {_EXAMPLE}")
            ranges[celsius] = ranges.get(celsius, {}) | spreads
    return [_table(family, celsius, spreads) for celsius, spreads in ranges.items() if spreads]


def keys_of(stated: list[Table]) -> set[str]:
    return {key for table in stated for form in table if form != "celsius" for key in table[form]}


def with_tables(sheet: Mapping[str, Any], stated: list[Table]) -> dict[str, Any]:
    """This datasheet, in which the `stated` tables replace all other limits of their keys."""
    replaced = keys_of(stated)

    def without_them(table: Table) -> Table:
        forms = {form: entries for form, entries in table.items() if form != "celsius"}
        return table | {
            form: {key: entry for keys, entry in entries.items() for key in keys.split() if key not in replaced}
            for form, entries in forms.items()
        }

    return {**sheet, "limits": [*map(without_them, sheet["limits"]), *stated]}


def _is_a_range(celsius: object) -> bool:
    is_a_pair = isinstance(celsius, tuple) and len(celsius) == 2 and all(type(end) in (int, float) for end in celsius)
    return is_a_pair and celsius[0] <= celsius[1]  # type: ignore[index]


def _table(family: OwnFamily, celsius: tuple[int, int], spreads: Mapping[Any, Any]) -> Table:
    table: Table = {"celsius": list(celsius)}
    known = family.KEYS.split()
    for keys, spread in spreads.items():
        for key in str(keys).split():
            if key not in known:
                raise ValueError(f"TOLERANCES: the family has no setting {key}{nearest(key, known)}")
            if overrides.unit(key) not in ("V", "s", ""):
                raise ValueError(f"TOLERANCES: {key} can have none; give one to the level or the delay that it sets")
            try:
                form, ends = _read(spread, _unit(key, family), key in RATIOS.values() or family.UNITS.get(key) == "C")
            except ValueError as error:
                raise ValueError(f"TOLERANCES: {key}: {error}") from None
            table.setdefault(form, {})[key] = ends
    return table


def _unit(key: str, family: OwnFamily) -> str:
    """That in which the rules get this setting."""
    return {"A": "V", "C": ""}.get(family.UNITS.get(key, ""), overrides.unit(key))


def _read(spread: Any, unit: str, is_a_temperature: bool) -> tuple[str, list[float]]:
    """The form of this limit, and its two ends."""
    ends = list(spread) if isinstance(spread, tuple | list) else [spread]
    last_letters = {str(end).strip()[-1:] for end in ends}
    if last_letters == {"%"}:
        form, numbers = "times", [units.parse(end.strip()[:-1], "") / 100 for end in ends]
    elif is_a_temperature and last_letters == {"C"}:
        form, numbers = "plus_degrees", [units.parse(end, "C") for end in ends]
    else:
        form, numbers = "plus", [units.parse(end, unit) for end in ends]
    if len(numbers) == 1:
        numbers = [-numbers[0], numbers[0]]
    if len(numbers) != 2 or not numbers[0] <= 0 <= numbers[1] or numbers[0] == numbers[1]:
        raise ValueError('give one spread for both ways, as in "25mV", or two, as in ("-45mV", "30mV")')
    if form == "times" and numbers[0] <= -1:
        raise ValueError("a figure cannot fall by 100 % or more")
    return form, [1 + number for number in numbers] if form == "times" else numbers
