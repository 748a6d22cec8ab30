"""Each family's datasheet, as data: a TOML file here, named as the family's module is.

The files repeat each part's figures on purpose, so that `verify` takes nothing from what it tests.
`docs/datasheets.md` gives their format.
"""

import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import CodeType
from typing import Any

import msgspec

from cellwarden.settings import Settings
from cellwarden_tools.datasheets import own_tolerances
from cellwarden_tools.errors import UserError

Figures = dict[str, Any]
FOLDER = Path(__file__).parent
_FUNCTIONS: dict[str, Any] = {"__builtins__": {}, "abs": abs, "dict": dict, "max": max, "min": min, "round": round}
_FUNCTIONS |= {"exp": math.exp, "log": math.log}


def names() -> list[str]:
    return sorted((path.stem for path in FOLDER.glob("[!_]*.toml")), reverse=True)


@cache
def load(name: str) -> dict[str, Any]:
    path = FOLDER / f"{name}.toml"
    if not path.is_file():
        raise UserError(f"the family {name} has no datasheet file: write {path}")
    return msgspec.toml.decode(path.read_bytes(), type=dict)


def of(settings: Settings) -> dict[str, Any]:
    """A user's own family has its BASE's datasheet, or else the general one, and in either its own tolerances."""
    sheet = _file_of(settings)
    stated = own_tolerances.tables(settings.own_family) if settings.is_own else []
    return own_tolerances.with_tables(sheet, stated) if stated else sheet


def _file_of(settings: Settings) -> dict[str, Any]:
    family: Any = settings.own_family.base if settings.is_own else settings.family
    return load(family.__name__.rpartition(".")[2] if family else "_general")


def is_a_tolerance(key: str, settings: Settings) -> bool:
    """Where no chip's datasheet is behind a family, its other limits are only an allowance for `verify`."""
    return bool(_file_of(settings)["limits"]) or key in keys_with_own_tolerances(settings)


def keys_with_own_tolerances(settings: Settings) -> set[str]:
    return own_tolerances.keys_of(own_tolerances.tables(settings.own_family)) if settings.is_own else set()


def with_procedures(settings: Settings) -> dict[str, Any]:
    """The datasheet whose procedures apply."""
    return load("_general") if settings.is_own and settings.own_family.has_rules else of(settings)


def has_tolerances(settings: Settings) -> bool:
    return bool(of(settings)["limits"])


def parts() -> list[str]:
    return [part for name in names() for part in load(name)["parts"] if part != "columns"]


def variants() -> list[Settings]:
    """Parts with the options that the maker offers, but that no listed part has."""
    return [Settings(each["part"], None, each["set"]) for name in names() for each in load(name).get("variants", [])]


def figures(settings: Settings) -> Figures:
    """The part's typical figures by its datasheet. Of `settings`, only the name, the cells and the overrides count."""
    sheet = of(settings)
    part, given = settings.part, list(settings.overrides)
    if settings.is_own:
        part = settings.own_family.base_part
        given += settings.own_family.SETTINGS if part else settings.values
    if part and part not in sheet["parts"]:
        raise UserError(f"the {part} is not in its family's datasheet file")
    row = dict(zip(sheet["parts"]["columns"].split(), sheet["parts"][part], strict=True)) if part else {}
    found: Figures = sheet["figures"] | row | {"cells": settings.cells}
    if settings.is_own and "th" in settings.family.INPUTS:
        found = {"tth": settings.family.TTH, "vchg": settings.family.VCHG} | found
    found |= {key: settings.values.get(key, "none") for key in given}
    for key, formula in sheet["derived"].items():
        if key not in given:
            found[key] = evaluate(formula, found)
    if found.get("vdiov2") == "none":
        found["tdiov2"] = "none"
    return {key: value for key, value in found.items() if value not in (None, "none")}


def names_in(formula: str) -> set[str]:
    """The figures and inputs that this formula reads. Raises SyntaxError if it is none."""
    return set(_compiled(formula).co_names) - _FUNCTIONS.keys()


def evaluate(formula: Any, names: Mapping[str, Any]) -> Any:
    """A number as it is, or the value of a formula. Formulas are code: they come from this folder, or a family file."""
    return eval(_compiled(formula), _FUNCTIONS | dict(names)) if isinstance(formula, str) else formula


@cache
def _compiled(formula: str) -> CodeType:
    return compile(formula, "<datasheet>", "eval")
