"""A mapping as a file: the options that read one kind of recording, in TOML. `docs/recordings.md` gives the format."""

from contextlib import suppress
from math import isclose
from pathlib import Path

import msgspec

from cellwarden_tools.errors import UserError, in_words
from cellwarden_tools.files.tables import Keys, read_toml, shaped
from cellwarden_tools.recordings.column import Column, Table
from cellwarden_tools.recordings.options import Options

FORMAT = 1
_HEAD = (
    "# How cellwarden reads one kind of recording. Give this file to --mapping.\n"
    "# Each of its columns is NAME:UNIT, or NAME:UNIT*SCALE.\n"
)
_UNITS = ("s", "ms", "us", "ns", "min", "h", "d", "V", "mV", "A", "mA", "uA", "C", "F", "K", "")


class _Mapping(Keys):
    """The keys beside `format`. They are those of `Options`."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    lines: str | None = None
    rows: str | None = None
    positive: str | None = None
    pack_cells: int | None = None
    interval: float | None = None
    newest_first: bool = False
    taps: bool = False
    columns: dict[str, str] = msgspec.field(default_factory=dict)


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
    given = {key: value for key, value in vars(mapping).items() if value and key in _Mapping.__struct_fields__}
    path.write_bytes(_HEAD.encode() + msgspec.toml.encode({"format": FORMAT} | given))


def is_a_mapping(path: Path) -> bool:
    with suppress(UserError):
        return bool(load(path))
    return False


def load(path: Path) -> Options:
    """Raises UserError, naming the key or the line."""
    try:
        table = read_toml(path)
        if table.pop("format", None) != FORMAT:
            raise ValueError(f"format: this release reads a mapping that begins with format = {FORMAT}")
        if "cell1" not in shaped(table, _Mapping).columns:
            raise ValueError("it needs a table [columns], with cell1 in it")
        return Options(is_mapping=True, **table)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: {in_words(error).replace('--', '')}") from None
