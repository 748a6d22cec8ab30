"""A mapping as a file: the options that read one kind of recording, in TOML. `docs/recordings.md` gives the format."""

import json
from contextlib import suppress
from math import isclose
from pathlib import Path
from typing import Any

from cellwarden_tools.errors import UserError, in_words
from cellwarden_tools.files import toml_files
from cellwarden_tools.recordings.column import Column, Table
from cellwarden_tools.recordings.options import Options

FORMAT = 1
_KEYS: dict[str, type] = dict.fromkeys(("encoding", "separator", "decimal", "sheet", "lines", "rows", "positive"), str)
_KEYS |= {"pack_cells": int, "interval": float, "newest_first": bool, "taps": bool}
_KINDS = {str: "a text in quotes", int: "a whole number", float: "a number of seconds", bool: "true or false"}
_UNITS = ("s", "ms", "us", "ns", "min", "h", "d", "V", "mV", "A", "mA", "uA", "C", "F", "K", "")


def choices(table: Table, columns: dict[str, Column], pack_cells: int | None) -> dict[str, str]:
    """Each role's column as `--column` would name it, with its unit and any scale."""
    found = {}
    for role, column in columns.items():
        scale = column.scale * (pack_cells or 1 if role.startswith("cell") else 1)
        factors = {}
        for unit in (column.unit,) if role == "state" else _UNITS if column.plain else ("", "s", "min"):
            with suppress(UserError):  # the unit is another quantity's
                other = table.column(role, column.index, unit, chosen=True)
                is_alike = other.plain if column.plain else column.unit.startswith(other.unit)
                if is_alike and other.offset == column.offset:
                    factors[unit] = scale / other.scale
        unit = next(
            (unit for unit, factor in factors.items() if isclose(factor, 1) and (unit or not column.plain)),
            next(iter(factors)),
        )
        suffix = f":{unit}" * bool(unit) + f"*{factors[unit]:.12g}" * (not isclose(factors[unit], 1))
        found[role] = table.layout.reference(column.index) + suffix
    return found


def save(mapping: Options, path: Path) -> None:
    def line(key: str, value: Any) -> str:
        return f"{key} = " + json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")

    lines = ["# How cellwarden reads one kind of recording. Give this file to --mapping.", line("format", FORMAT)]
    lines += [line(key, getattr(mapping, key)) for key in _KEYS if getattr(mapping, key)]
    lines += [
        "",
        "# Each is NAME:UNIT, or NAME:UNIT*SCALE.",
        "[columns]",
        *map(line, mapping.columns, mapping.columns.values()),
    ]
    path.write_text("\n".join([*lines, ""]), encoding="utf-8")


def is_a_mapping(path: Path) -> bool:
    with suppress(UserError):
        return bool(load(path, []))
    return False


def load(path: Path, warnings: list[str]) -> Options:
    """Raises UserError, naming the key or the line."""
    try:
        data = toml_files.read(path, str(path), warnings)
        if data.pop("format", None) != FORMAT:
            raise ValueError(f"format: this release reads a mapping that begins with format = {FORMAT}")
        columns = data.pop("columns", None)
        if not isinstance(columns, dict) or "cell1" not in columns:
            raise ValueError("it needs a table [columns], with cell1 in it")
        for key, value in [*data.items(), *columns.items()]:
            if key in data and key not in _KEYS:
                raise ValueError(f"{key}: no such key; there are {', '.join(_KEYS)}")
            kind = _KEYS[key] if key in data else str
            if type(value) is not kind and (kind, type(value)) != (float, int):
                raise ValueError(f"{key}: give {_KINDS[kind]}")
        return Options(columns, is_mapping=True, **data)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: {in_words(error).replace('--', '')}") from None
