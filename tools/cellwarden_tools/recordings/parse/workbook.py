"""A workbook's sheet of readings, as lines with tabs. It may be an xlsx, xls or ods file."""

import re
import sys
import zipfile
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from shlex import quote
from typing import Any

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings.parse.layout import role_count
from cellwarden_tools.recordings.questions import Question

_TOP_ROWS = 200
_OLD_FORMAT = b"\xd0\xcf\x11\xe0"
_SUMMARY = re.compile(r"stat|summar|cycle|step|info", re.IGNORECASE)
# No python-calamine for Python 3.10 has this option.
_SHEET_OPTIONS: dict[str, Any] = {"load_merged_cells": False} if sys.version_info >= (3, 11) else {}


def is_workbook(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            if file.read(len(_OLD_FORMAT)) == _OLD_FORMAT:
                return True
            return bool({"xl/workbook.xml", "content.xml"} & set(zipfile.ZipFile(file).namelist()))
    except (OSError, zipfile.BadZipFile):
        return False


def sheet_lines(path: Path, wanted: str | None) -> tuple[str, Iterator[str]]:
    """The sheet's name, and its lines."""
    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheet = _choose([book.get_sheet_by_name(name, **_SHEET_OPTIONS) for name in book.sheet_names], wanted)
    except CalamineError as error:
        raise UserError(f"this workbook is damaged or locked ({error}): save it anew, or as CSV") from None
    return sheet.name, map("\t".join, _rows(sheet))


def _choose(sheets: list[CalamineSheet], wanted: str | None) -> CalamineSheet:
    if wanted is not None:
        best = [sheet for sheet in sheets if sheet.name.lower() == wanted.lower()]
    else:
        scores = [_score(sheet) for sheet in sheets]
        best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
        best = [sheet for sheet in best if not _summarises(sheet, max(best, key=lambda other: other.height))]
    if len(best) == 1:
        return best[0]
    problem = "several sheets could hold the readings" if best else f'no sheet is called "{wanted}"'
    raise Question(problem, [f"--sheet {quote(sheet.name)}" for sheet in (best or sheets)[:12]])


def _summarises(sheet: CalamineSheet, longest: CalamineSheet) -> bool:
    """It is shorter, has other columns, and is either called so or has only a row for every few readings."""
    is_shorter = sheet.height < longest.height / (1 if _SUMMARY.search(sheet.name) else 4)
    return is_shorter and next(_rows(sheet), []) != next(_rows(longest))


def _score(sheet: CalamineSheet) -> tuple[bool, int]:
    """Whether it has rows of numbers, and how many of time, voltage and current a row names."""
    top = list(islice(_rows(sheet), _TOP_ROWS))
    numeric = sum(sum(field[:1].isdigit() or field[:1] == "-" for field in row) >= 2 for row in top)
    return numeric >= 2, max(map(role_count, top), default=0)


def _rows(sheet: CalamineSheet) -> Iterator[list[str]]:
    return ([_text(value) for value in row] for row in (sheet.to_python(skip_empty_area=False) if sheet.height else ()))


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year <= 1900:  # a duration of over a day, in a clock's format
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, milliseconds = divmod(round(value.total_seconds() * 1000), 60_000)
        return f"{minutes // 60}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
    if isinstance(value, datetime) and value.time() == time():  # a date alone; a column of stamps reads it as midnight
        value = value.date()
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).replace('"', "'").split())
