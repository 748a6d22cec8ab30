"""Refuse a name in a family file that is nearly a known one, and would silently have no effect."""

from collections.abc import Collection
from difflib import get_close_matches
from string import digits

from cellwarden.rules import STATUSES
from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.datasheets import own_tolerances
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.datasheets.limits import limits
from cellwarden_tools.errors import nearest
from cellwarden_tools.parts.faults import CURRENT_LEVELS, GATES, RATIOS, Faults, stated

_USUAL_FAULTS = ("overcharge", "overdischarge", *CURRENT_LEVELS, *RATIOS, "temperature", "v0inh")
_EXAMPLE = '{"too_cold": ("th < rthcl and charging", "co", "tcold")}'


def check(settings: Settings) -> None:
    """Raises ValueError, which begins with the name at fault."""
    _check_form_of_must_cut(getattr(settings.family, "MUST_CUT", {}))
    datasheets.of(settings)  # reads TOLERANCES
    if not all(isinstance(keys, str) for keys in settings.family.MASKS):
        raise ValueError('MASKS: write each key as one text, as in {"vdiov1 vshort": "overcharge"}')
    _check_sizes_of_tolerances(settings)
    cells = {f"cell{cell + 1}": 3.5 for cell in range(settings.cell_range[1])}
    formulas = [("MASKS", keys, mask) for keys, mask in settings.family.MASKS.items()]
    for name, (when, _, within) in stated(settings, "MUST_CUT").items():
        formulas += [("MUST_CUT", name, formula) for formula in (when, within) if isinstance(formula, str)]
    read = {(table, name, formula): _names_in(table, name, formula) for table, name, formula in formulas}
    faults = Faults(settings)
    known = {*faults.names_for(cells | settings.family.INPUTS), *settings.family.KEYS.split()}
    for (table, name, _), names in read.items():
        for unknown in sorted(names - known):
            raise ValueError(
                f"{table}: the formula for {name} reads {unknown}, which is unknown{nearest(unknown, known)}"
            )
    maskable = {*_USUAL_FAULTS, *faults.by_formula, *stated(settings, "MUST_CUT")}
    for keys in settings.family.MASKS:
        for key in str(keys).split():
            if key not in maskable:
                raise ValueError(f"MASKS: there is no fault {key}{nearest(key, maskable)}")
    _check_statuses(settings)


def _check_sizes_of_tolerances(settings: Settings) -> None:
    for celsius in {table["celsius"][0] for table in own_tolerances.tables(settings.own_family)}:
        spread = limits(settings, celsius)
        for key in sorted(datasheets.keys_with_own_tolerances(settings) & spread.keys()):
            if spread[key].min * spread[key].max < 0:
                raise ValueError(f"TOLERANCES: the spread of {key} is larger than {key} itself; check its unit")


def _names_in(table: str, name: str, formula: str) -> set[str]:
    try:
        return datasheets.names_in(formula)
    except SyntaxError:
        raise ValueError(
            f"{table}: {formula!r}, for {name}, is not a Python expression, such as tcold or 0.01"
        ) from None


def _check_form_of_must_cut(table: object) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"MUST_CUT: give a dict, as in {_EXAMPLE}")
    for name, fault in table.items():
        match fault:
            case [str(), str(off), str() | int() | float()] if (
                isinstance(name, str) and off.split() and set(off.split()) <= GATES.keys()
            ):
                pass
            case _:
                raise ValueError(
                    f'MUST_CUT: give {name} a formula, "co", "do" or "co do", and a delay, as in {_EXAMPLE}'
                )


def _check_statuses(settings: Settings) -> None:
    """A rule with a misspelt status would be a helper: it would cut, but never show, nor outlive a reset."""
    rules = rules_of(settings)
    declared = [rule.name for rule in rules.latches]
    unused = [status for status in STATUSES if status not in declared]
    for name in declared:
        is_a_helper = name not in STATUSES + settings.family.STATUSES
        if is_a_helper and rules.bit(name) & rules.driving(-1) and (meant := _misspelling_of(name, unused)):
            raise ValueError(
                f"{name}: there is no such status; the nearest is {meant}. To keep it, list it in STATUSES"
            )


def _misspelling_of(name: str, statuses: Collection[str]) -> str | None:
    """A status with something added or left off at its end, such as `overcharged`, is taken as meant."""
    for status in get_close_matches(name, STATUSES, 1, 0.9):
        stem, wanted = name.rstrip(digits), status.rstrip(digits)
        if status in statuses and not (stem.startswith(wanted) or wanted.startswith(stem)):
            return status
    return None
