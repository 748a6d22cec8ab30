"""Choose a column for each role, with its unit. Where the file leaves that open, stop and ask."""

import re
from dataclasses import dataclass
from itertools import pairwise
from math import isfinite
from statistics import median

from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings import names, values
from cellwarden_tools.recordings.layout import Layout
from cellwarden_tools.recordings.options import Options

TEMPERATURES = (-80.0, 250.0)  # a sensor that reads outside this is not connected
_QUANTITY = {"time": "s", "current": "A", "charging": "A", "discharging": "A", "temp": "C", "th_ratio": ""}
_CHANNEL = re.compile(r"(channel|chan|kanal|device|battery|cell)([ _]?(id|no\.?|number|index|#))|channel", re.I)
_PINS = ("ctlc", "ctld", "psi", "ctl")
_TO_CELSIUS = {"C": (1.0, 0.0), "K": (1.0, -273.15), "F": (5 / 9, -160 / 9)}


@dataclass
class Column:
    """A role's value is `parse(field) * scale + offset`. With `plain`, NumPy can do the parsing."""

    index: int
    name: str
    unit: str
    parse: values.Parser
    plain: bool = True
    scale: float = 1.0
    offset: float = 0.0
    date_index: int | None = None  # the date of a time of day, in a column of its own
    given: bool = False

    def __str__(self) -> str:
        return f'"{self.name}"' + (f" in {self.unit}" if self.unit else "")


class Chooser:
    """`columns` maps each role to its column: time, cell1 and up, and whatever else the file has."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout = layout
        self.warnings: list[str] = []
        self.columns: dict[str, Column] = {}
        self.pin_trace = names.is_pin_trace(layout.headers)
        self._given = options.columns
        self._units = list(layout.units)
        for place, header in enumerate(layout.headers[1:]):
            if header.lower() in ("unit", "units"):  # it holds the unit of the column before
                self._units[place] = self._units[place] or next(iter(self._fields(place + 1)), "")
        if _is_icharger(layout):
            self._given = _icharger_columns(layout) | self._given
        for role, choice in self._given.items():
            if choice.lower() != "none":
                self.columns[role] = self._mapped(role, choice)
        taken = {column.index for column in self.columns.values()}
        self._meanings = {
            place: names.meaning(header, self._units[place])
            for place, header in enumerate(layout.headers)
            if header and place not in taken and self._fields(place)
        }
        self._choose_time()
        self._choose_cells()
        self._choose_current()
        self._choose_temperature()
        for role in ("vini", "vm", "vmp", "th_ratio", *_PINS):
            self._choose(role)
        self._cross_check()

    def _name(self, place: int) -> str:
        return (
            self.layout.headers[place]
            if place < len(self.layout.headers) and self.layout.headers[place]
            else f"#{place + 1}"
        )

    def _fields(self, place: int) -> list[str]:
        return [row[place] for row in self.layout.sample if place < len(row) and row[place]]

    def _typical(self, column: Column) -> float:
        numbers = [value for value in map(column.parse, self._fields(column.index)) if isfinite(value)]
        return median([value for value in numbers if value] or [0.0]) * column.scale + column.offset

    def _usual_step(self, column: Column) -> float:
        steps = [b - a for a, b in pairwise(map(column.parse, self._fields(column.index)))]
        return median([step for step in steps if step and isfinite(step)] or [1.0])

    def _best(self, role: str) -> list[int]:
        ranks = {place: found.rank for place, found in self._meanings.items() if found.role == role}
        return [place for place, rank in ranks.items() if rank == max(ranks.values())]

    def _ask(self, problem: str, role: str, places: list[int]) -> UserError:
        candidates = ", ".join(f'"{self._name(place)}"' for place in places[:24])
        return UserError(f"{problem}. Choose with --column {role}=NAME; the candidates are {candidates}")

    def _unused(self) -> list[int]:
        taken = {column.index for column in self.columns.values()}
        return [place for place in range(len(self.layout.headers)) if place not in taken and self._fields(place)]

    def _unclaimed(self) -> list[int]:
        return [place for place in self._unused() if not self._meanings.get(place, ("",))[0]] or self._unused()

    def _choose(self, role: str) -> None:
        places = [] if role in self._given else self._best(role)
        if len(places) > 1:
            raise self._ask(f"several columns could be the {role}", role, places)
        if places:
            self.columns[role] = self._column(role, places[0])

    def _mapped(self, role: str, choice: str) -> Column:
        """A column as the user names it: NAME[:UNIT][*SCALE]."""
        name, unit, scale = choice, "", 1.0
        headers = [header.lower() for header in self.layout.headers]
        if name.lower() not in headers and (match := re.fullmatch(r"(.*)\*\s*([-+]?\d*\.?\d+(?:e[-+]?\d\d?)?)", name)):
            name, scale = match[1].strip(), float(match[2])
        if name.lower() not in headers and ":" in name:
            name, _, unit = name.rpartition(":")
        places = [place for place, header in enumerate(headers) if name.lower() in (header, names.split(header)[0])]
        if re.fullmatch(r"#[1-9]\d{0,3}", name):
            places = [int(name[1:]) - 1]
        if len(places) > 1:
            raise UserError(
                f'--column {role}: several columns are called "{name}"; give its number, as in #{places[0] + 1}'
            )
        if not places or not self._fields(places[0]):
            raise self._ask(f'no column with values is called "{name}"', role, self._unused())
        column = self._column(role, places[0], unit, given=True)
        column.scale *= scale
        column.unit += f" × {scale:g}" * (scale != 1)
        return column

    def _column(self, role: str, place: int, unit: str = "", given: bool = False) -> Column:
        name, decimal = self._name(place), self.layout.decimal
        fields = self._fields(place)
        if role in _PINS or role == "state":
            return Column(place, name, "", values.pin(role, decimal) if role in _PINS else values.direction, False)
        quantity = _QUANTITY.get(role, "V")
        written = unit or (self._units[place] if place < len(self._units) else "") or values.own_unit(fields[0])
        if not written and len(name) > 1 and names.UNITS.get(names.unit_key(name), ("?",))[0] == quantity:
            written = name
        if role == "time" and (":" in fields[0] or values.is_date(fields[0])):
            return self._clock(place, written, fields)
        found, size = names.UNITS.get(names.unit_key(written), ("", 1.0))
        column = Column(
            place, name, written.strip("[]() "), values.number(decimal, size, found), scale=size, given=given
        )
        if role == "temp" and (found in _TO_CELSIUS or not unit):
            column.scale, column.offset = _TO_CELSIUS.get(found, (1.0, 0.0))
            column.unit = found if found == "K" else "°" + (found if found in _TO_CELSIUS else "C")
        elif given and not unit and found != quantity:  # a scope's volts across a shunt, say
            column.unit = column.unit or quantity
        elif written and found != quantity and not re.search(r"h+:m+", written.lower()):
            example = {"V": "mV", "A": "mA", "s": "h", "C": "K"}.get(quantity, "")
            raise UserError(
                f'"{name}" is in {written!r}, which is no unit of {role}: say --column "{role}={name}:{example}"'
            )
        elif not found:
            self._assume_unit(role, column, quantity)
        return column

    def _assume_unit(self, role: str, column: Column, quantity: str) -> None:
        typical = abs(self._typical(column))
        column.unit = quantity and f"{quantity} (assumed)"
        if role.startswith("cell") and 500 <= typical <= 6000:
            column.scale, column.unit = 1e-3, "mV (from its values)"
        elif role == "time" and typical > 1e11:
            column.scale, column.unit = 1e-3, "ms (from its values)"
        elif role == "time" and 30000 < typical < 70000 and re.search("date|datum", column.name.lower()):
            column.scale, column.unit = 86400.0, "days (a spreadsheet's dates)"
        elif role == "time" and 30000 < typical < 70000 and abs(self._usual_step(column)) < 0.01:
            raise UserError(
                f'"{column.name}" could be a spreadsheet\'s dates: say --column "time={column.name}:d" if so, else :s'
            )
        elif quantity == "A" and any("mV" in other.unit for other in self.columns.values()):
            raise UserError(
                f'"{column.name}" has no unit, and the voltage is in mV, so it could be in A or mA: '
                f'say --column "current={column.name}:A", or :mA'
            )

    def _clock(self, place: int, unit: str, fields: list[str]) -> Column:
        name = self._name(place)
        if values.is_date(fields[0]):
            return Column(place, name, "date stamps", values.DateStamps(), False)
        dates = [other for other in range(len(self.layout.headers)) if self._is_day(other)]
        if dates and names.meaning(name, "").rank < 3:
            return Column(
                place,
                name,
                f'times of day, with "{self._name(dates[0])}"',
                values.DateStamps(),
                False,
                date_index=dates[0],
            )
        last_part, shape = 1.0, "h:m:s"
        if all(field.count(":") == 1 for field in fields):
            key = names.unit_key(unit)
            if key in ("s", "mm:ss", "m:s") or re.search(r":\d+[.,]\d", " ".join(fields)):
                shape = "m:s"
            elif key in ("min", "h", "hh:mm", "h:mm", "h:m") or fields[0][-1] in "Mm":
                last_part, shape = 60.0, "h:m"
            else:
                raise UserError(f'"{name}" could be h:m or m:s: say --column "time={name}:min" for h:m, or :s for m:s')
        return Column(place, name, shape, values.duration(last_part), False)

    def _is_day(self, place: int) -> bool:
        fields = self._fields(place)
        return bool(fields) and values.is_date(fields[0]) and ":" not in fields[0]

    def _choose_time(self) -> None:
        if self.layout.sample_interval and "time" not in self._given:
            interval = self.layout.sample_interval
            self.columns["time"] = Column(
                0, self._name(0), f"samples of {interval:g} s", values.number("."), scale=interval
            )
            return
        self._choose("time")
        if "time" not in self.columns:
            raise self._ask("no column is known to be the time", "time", self._unused())

    def _choose_cells(self) -> None:
        if given := sorted(int(role[4:]) for role in self.columns if role.startswith("cell")):
            if given != list(range(1, len(given) + 1)):
                raise UserError("--column: number the cells from cell1, without a gap")
            return
        numbered, plain = self._best("cell"), self._best("voltage")
        single = len(plain) == 1 and self._typical(self._column("cell1", plain[0])) <= 6
        if numbered and (self._meanings[numbered[0]].rank == 2 or not single):
            plain = sorted(numbered, key=lambda place: self._meanings[place].number or 0)
            numbers = [self._meanings[place].number or 0 for place in plain]
            if numbers[0] > 1 or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
                raise self._ask("the cells' numbers have a gap or a repeat", "cell1", plain)
        elif len(plain) != 1:
            problem = "several columns could be" if plain else "no column is known to be"
            raise self._ask(f"{problem} the cell voltage", "cell1", plain or self._unclaimed())
        for number, place in enumerate(plain, 1):
            column = self.columns[f"cell{number}"] = self._column(f"cell{number}", place)
            typical = self._typical(column)
            if not self.pin_trace and typical and not 0.05 <= typical <= 6:
                raise UserError(
                    f"{column} reads about {typical:.4g} V, which is no single cell: give its unit or its share, as in "
                    f'--column "cell1={column.name}:mV" or "cell1={column.name}*0.25" for a pack of four'
                )

    def _choose_current(self) -> None:
        halves = self._best("charging") + self._best("discharging")
        whole = [place for place in self._best("current") if self._meanings[place].rank]
        if halves and not whole and "current" not in self._given:
            self._choose("charging")
            self._choose("discharging")
            return
        self._choose("current")
        current = self.columns.get("current")
        if (
            current
            and "state" not in self._given
            and not any(field[0] in "-−(" or field[-1] == "-" for field in self._fields(current.index))
        ):
            for place in self._best("state"):
                if any(isfinite(values.direction(field)) for field in set(self._fields(place))):
                    self.columns["state"] = self._column("state", place)
                    break

    def _choose_temperature(self) -> None:
        if "temp" in self._given:
            return
        places = [place for place, found in self._meanings.items() if found.role == "temp"]
        sensors = [self._column("temp", place) for place in sorted(places, key=lambda p: -self._meanings[p].rank)]
        connected = [sensor for sensor in sensors if TEMPERATURES[0] < self._typical(sensor) < TEMPERATURES[1]]
        if dead := [sensor for sensor in sensors if sensor not in connected]:
            self.warnings.append(
                f'ignored {len(dead)} unconnected temperature sensor{"s" * (len(dead) > 1)}: "{dead[0].name}" reads '
                f"{self._typical(dead[0]):.0f} °C"
            )
        if connected:
            self.columns["temp"] = connected[0]
        if len(connected) > 1:
            connected[0].unit += f" (the first of {len(connected)} sensors)"

    def _cross_check(self) -> None:
        for place, header in enumerate(self.layout.headers):
            if _CHANNEL.fullmatch(header) and place in self._unused() and len(set(self._fields(place))) > 1:
                raise UserError(f'its rows are from several channels, by "{header}": keep the rows of one')
        for pair in (("vini", "current"), ("vm", "vmp"), ("th_ratio", "temp")):
            if all(role in self.columns for role in pair):
                chosen = [role for role in pair if role in self._given]
                dropped = pair[0] if chosen == [pair[1]] else pair[1]
                self.warnings.append(
                    f'ignored "{self.columns.pop(dropped).name}": the file has both {pair[0]} and {pair[1]}'
                )
                self._given = self._given | {dropped: "none"}
        unused = self._unused() if self.pin_trace else []
        if unknown := [self._name(place) for place in unused if self._meanings.get(place, ("",))[0] not in self._given]:
            self.warnings.append(f"ignored columns that a pin trace does not have: {', '.join(unknown)}")


def _is_icharger(layout: Layout) -> bool:
    row = layout.sample[0]
    return len(row) > 13 and re.fullmatch(r"\$\d", row[0]) is not None


def _icharger_columns(layout: Layout) -> dict[str, str]:
    """This log has no header. Its cells run from field 12 to the one before the checksum."""
    if len({row[0] for row in layout.sample}) > 1:
        raise UserError("this iCharger log mixes several channels: keep the lines of one")
    cells = range(min(len(layout.headers) - 12, 16))
    columns = {"time": "#3:ms", "current": "#6:A*0.01"} | {f"cell{cell + 1}": f"#{cell + 12}:mV" for cell in cells}
    return columns | ({"temp": "#11:C*0.1"} if any(row[10:11] not in ([], ["0"]) for row in layout.sample) else {})
