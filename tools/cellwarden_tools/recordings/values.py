"""Turn one field into a number: plain values, clock times, date stamps and words. NaN means none."""

import re
from collections.abc import Callable
from datetime import date, datetime
from math import isfinite, nan

import numpy as np
from numpy.typing import NDArray

from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings import names

Floats = NDArray[np.float64]
Parser = Callable[[str], float]

_WITH_UNIT = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*(\D+)")
_ACCOUNTANTS_MINUS = re.compile(r"\(([\d.,' ]+)\)|([\d.,' ]+)-")
_THOUSANDS = {mark: re.compile(rf"(?<=\d)[{mark}'\s](?=\d{{3}}(?!\d))") for mark in ".,"}
_DURATION = re.compile(
    r"(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[-.\s](?=\d+:\d+:)))?(\d+):(\d+(?:\.\d*)?)(?::(\d+(?:\.\d*)?))?(?::(\d{3}))?"
)
_PART = r"(\d+(?:[.,]\d+)?) ?(days?|d|hours?|hrs?|h|minutes?|mins?|ms|m|seconds?|secs?|s)(?![^\W\d])"
SPELLED_DURATION = re.sub(r"\((?!\?)", "(?:", rf"{_PART}(?:[ ,:]{{0,2}}{_PART})*")  # as in 1h 20m 5s; without groups
_DATE = re.compile(r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[T\s,_]+|$)")
COMPACT_STAMP = re.compile(r"(20\d\d)([01]\d)([0-3]\d)[T_ ]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?)")
_MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|(?:nov|dec)(?:ember)?)\.?"
)
_NAMED_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},?\s+)?(?:\d{{1,4}}(?:[-\s/.]+{_MONTH}|{_MONTH}\d)|{_MONTH}[-\s/]+\d)[-\s/,:.+()\w]*",
    re.IGNORECASE,
)
_CLOCK_WITHIN = re.compile(
    r"(?<!\d)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AP]M\b)?(?:\s*(?:GMT|UTC)?[-+]\d\d:?\d\d)?", re.IGNORECASE
)
_ZONE_NAME = re.compile(r"\b(UTC|[A-Z]{1,3}[ECSDM]T)\b(?<!OCT)|\(.*\)|:")
_CLOCK = re.compile(
    r"(\d+):(\d+)(?::(\d+(?:[.:]\d*)?))?\s*([AP]M)?\s*(?:Z|UTC|GMT)?(?:([-+]\d\d):?(\d\d))?", re.IGNORECASE
)
_CHARGE = re.compile(r"c|ch|cha|.*(chg|charg|laden|充电).*")
_DISCHARGE = re.compile(r"d|dis|dch|dsg|.*(dchg|disch|entladen|放电).*")
_REST = re.compile(r"r|o|p|pau|.*(rest|pause|idle|ocv|搁置).*")
CTL_WORDS = {"low": 0.0, "middle": 0.5, "high": 1.0, "open": 2.0}  # a family turns these into its own levels


def number(decimal: str, size: float = 1.0, quantity: str = "") -> Parser:
    """Reads a number in a column's unit, of this `size`. A field may also carry a unit of its own."""
    grouping = _THOUSANDS["." if decimal == "," else ","]

    def parse(field: str) -> float:
        if decimal == ".":
            try:
                return float(field)
            except ValueError:
                pass
        text = field.strip().replace("−", "-")
        if quantity == "s" and re.fullmatch(SPELLED_DURATION, text):
            return _seconds_in(text, parse) / size
        if negative := _ACCOUNTANTS_MINUS.fullmatch(text):
            text = "-" + (negative[1] or negative[2])
        text = grouping.sub("", text) if decimal else text
        text = text if decimal == "." else text.replace(",", ".")
        try:
            return float(text)
        except ValueError:
            match = _WITH_UNIT.fullmatch(text)
        own = names.UNITS.get(names.unit_key(match[2])) if match else None
        if match and own and own[0] == quantity and match[1].count(".") < 2 and match[1].strip("+-."):
            return float(match[1]) * own[1] / size
        return nan

    return parse


def _seconds_in(spelled: str, parse: Parser) -> float:
    parts = re.findall(_PART, spelled)
    return sum(parse(count) * names.UNITS["min" if unit == "m" else unit][1] for count, unit in parts)


def own_unit(field: str) -> str:
    """The unit that a field carries, as in "3.7 V"."""
    if len(re.findall(_PART, field)) > 1 and re.fullmatch(SPELLED_DURATION, field):
        return "s"
    match = _WITH_UNIT.fullmatch(field.replace(",", "."))
    return match[2] if match and names.unit_key(match[2]) in names.UNITS else ""


def duration(last_part: float) -> Parser:
    """Reads h:m:s, with or without days. With two parts, `last_part` is the second one's size."""

    def parse(field: str) -> float:
        match = _DURATION.fullmatch(re.sub(r"(?<=\d),(?=\d)", ".", field.strip()))
        if not match:
            return _time_of_day(field.strip())
        days, first, second, third, milliseconds = (float(part or 0) for part in match.groups())
        if match[4] is None:
            return days * 86400 + (first * 60 + second) * last_part
        return days * 86400 + first * 3600 + second * 60 + third + milliseconds / 1000

    return parse


def is_date(field: str) -> bool:
    return bool(_DATE.match(field.strip()) or _NAMED_DATE.fullmatch(field.strip()))


def _time_of_day(text: str) -> float:
    match = _CLOCK.fullmatch(text.replace(",", "."))
    if not match:
        return nan
    hours = int(match[1]) % 12 + 12 * (match[4].upper() == "PM") if match[4] else int(match[1])
    zone = int(match[5]) * 3600 + int(match[5][0] + match[6]) * 60 if match[5] else 0
    return hours * 3600 + int(match[2]) * 60 + float((match[3] or "0").replace(":", ".")) - zone


class DateStamps:
    """Reads a date and a time as seconds since the first date's midnight.

    Whether the day or the month comes first matters only once the date changes. The order that
    makes that change the smaller step forward is then taken.
    """

    def __init__(self) -> None:
        self._first: tuple[int, int, int] | None = None
        self._orders = ["day first", "month first"]
        self._days: dict[str, float] = {}

    def __call__(self, field: str) -> float:
        text = field.strip()
        if compact := COMPACT_STAMP.fullmatch(text):
            text = compact.expand(r"\1-\2-\3 \4:\5:\6")
        match = _DATE.match(text)
        if not match:
            return self._with_a_months_name(text) if _NAMED_DATE.fullmatch(text) else nan
        if match[0] not in self._days:
            self._days[match[0]] = self._days_since_first((int(match[1]), int(match[3]), int(match[4])))
        return self._days[match[0]] * 86400 + _time_of_day(text[match.end() :] or "0:0")

    def _with_a_months_name(self, text: str) -> float:
        clock = _CLOCK_WITHIN.search(text)
        day = text.replace(clock[0], " ") if clock else text
        if day not in self._days:
            from dateutil.parser import parse

            try:
                found = parse(_ZONE_NAME.sub(" ", day), default=datetime(2000, 1, 1))
            except (ValueError, OverflowError):
                return nan
            self._days[day] = self._days_since_first((found.year, found.month, found.day))
        return self._days[day] * 86400 + _time_of_day(clock[0] if clock else "0:0")

    def _days_since_first(self, parts: tuple[int, int, int]) -> float:
        self._first = self._first or parts
        gaps = {}
        for order in self._orders:
            try:
                gaps[order] = (_date(parts, order) - _date(self._first, order)).days
            except ValueError:
                continue
        if not gaps:
            raise UserError(f"{'/'.join(map(str, parts))} is no date: choose another column with --column time=NAME")
        best = min(gaps, key=lambda order: (gaps[order] < 0, abs(gaps[order])))
        self._orders = [order for order in gaps if gaps[order] == gaps[best]]
        return gaps[best]


def _date(parts: tuple[int, int, int], order: str) -> date:
    if parts[0] > 31:
        return date(*parts)
    day, month = parts[:2] if order == "day first" else parts[1::-1]
    return date(parts[2] + 2000 * (parts[2] < 100), month, day)


def direction(field: str) -> float:
    """A tester's state: 1 for charge, -1 for discharge, 0 for rest."""
    word = field.strip().lower()
    return (
        -1.0
        if _DISCHARGE.fullmatch(word)
        else 1.0
        if _CHARGE.fullmatch(word)
        else 0.0
        if _REST.fullmatch(word)
        else nan
    )


def direction_by(discharging: str) -> Parser:
    """A state in a tester's own terms: -1 for this one, and 1 for any other."""
    return lambda field: nan if not field.strip() else -1.0 if field.strip().lower() == discharging.lower() else 1.0


class RowCounter:
    """Counts the fields that hold a number, as a clock for a file without one."""

    def __init__(self, parse: Parser) -> None:
        self._parse, self._rows = parse, 0

    def __call__(self, field: str) -> float:
        if not isfinite(self._parse(field)):
            return nan
        self._rows += 1
        return self._rows


def pin(role: str, decimal: str) -> Parser:
    """Reads a control pin's level, and refuses any other word."""
    plain = number(decimal)

    def parse(field: str) -> float:
        word = field.strip().lower()
        if not word:
            return nan
        value = CTL_WORDS.get(word) if role == "ctl" else {"true": 1.0, "false": 0.0}.get(word, plain(word))
        if value is None or (role != "ctl" and value not in (0, 1)):
            raise UserError(f"{role} is {field!r}: give {'low, middle, high or open' if role == 'ctl' else '0 or 1'}")
        return value

    return parse
