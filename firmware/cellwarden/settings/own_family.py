"""A family from a user's own file. `docs/own-family.md` gives the format.

A mistake raises ValueError. Where no line of the file is running, the message begins with the name at fault.
"""

from cellwarden import engine, families
from cellwarden.conditions import Condition
from cellwarden.rules import ANY_CO_OFF, ANY_DO_OFF, OTHER, ROLES, STATUSES, TIMES_CURRENT, WATCHES_CELLS, Rules
from cellwarden.settings import overrides, parts, units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.rules import Values

_WITHOUT_A_BASE: "dict[str, Any]" = {
    "CELLS": (1, 1, 1),
    "INPUTS": {"vini": 0.0, "vm": 0.0},
    "SENSE": "vini",
    "KEYS": "",
    "TTH": 2.0,
    "VCHG": -0.02,
    "CTL_LEVELS": {"low": 0.0, "middle": 0.5, "high": 1.0, "open": 1.0},
}
_SOURCES = {"th": engine.TH, "ctl": engine.CTL, "ctlc": engine.CTLC, "ctld": engine.CTLD, "psi": engine.PSI}
_BOARD_RULES = ("sensor_fault", "held", "thermistor_failed", "short_masked", "asleep", "powered_on")
_BOARD_KEYS = ("tsleep", "unwatched_cells")
_OUTPUTS = engine.CO_OFF | engine.DO_OFF | engine.PULL_VDD | engine.PULL_VSS | engine.PSO | engine.FAULT
_OUTPUTS |= engine.BLEED | engine.BLEED_HIGH | engine.NO_BALANCE
_MOST_STATUSES, _MOST_SPARE_OUTPUTS, _MOST_TERMS = 6, 4, 12


class OwnFamily:
    """Follows `protocols.Family`. What the file leaves out comes from its BASE."""

    def __init__(self, source: str, path: str) -> None:
        self.source, self.path = source, path
        self._given: dict[str, Any] = {"__name__": "own_family", "print": _say_nothing}
        self.base: Any = None
        self.base_part = ""
        exec(compile(source, path, "exec"), self._given)
        given = self._given
        name = given.get("NAME")
        if not (isinstance(name, str) and _is_word(name.lower().replace("-", "_"))):
            raise ValueError('NAME: give the family one, of letters, digits and hyphens, as in NAME = "MY-PACK"')
        self.NAME = name
        self.PREFIX, self.PARTS = given.get("PREFIX", self.NAME), given.get("PARTS", "-")
        self.MAKER, self.MAKEABLE = given.get("MAKER", "own"), given.get("MAKEABLE", "")
        self.has_rules = "declare" in given
        if "BASE" in given:
            self._start_from(given["BASE"])
        elif not self.has_rules:
            raise ValueError("NAME: a family needs rules: name a part as its BASE, or write declare(r, s)")
        if self.base and isinstance(given.get("INPUTS"), dict):
            self.INPUTS: Any = dict(self.base.INPUTS, **given["INPUTS"])
        self.MASKS = given.get("MASKS", {})
        self.SETTINGS = given.get("SETTINGS", {})
        if not isinstance(self.SETTINGS, dict):
            raise ValueError('SETTINGS: give a dict, as in {"vwarn": "3.3V"}')
        keys = self._inherited("KEYS").split()
        self.KEYS = " ".join(keys + [key for key in self._words("SETTINGS") if key not in keys + list(_BOARD_KEYS)])
        self.UNITS = {key: _unit_of(given) for key, given in self.SETTINGS.items() if _is_own_quantity(key, given)}
        self.STATUSES = self._words("STATUSES", _MOST_STATUSES)
        self.SPARE_OUTPUTS = self._words("SPARE_OUTPUTS", _MOST_SPARE_OUTPUTS)
        self.LATCHING, self.RETRYING = self._words("LATCHING"), self._words("RETRYING")
        self._check_names()

    def __getattr__(self, name: str) -> "Any":
        return self._inherited(name)

    def states(self, name: str) -> bool:
        """Whether the file itself defines this name."""
        return name in self._given

    def listed(self, row: "list[str]") -> "Values":
        values: Values = self.base.listed(self._base_row) if self.base else self._given.get("listed", lambda _: {})(row)
        in_amperes = [key for key in self.UNITS if self.UNITS[key] == "A"]  # `Settings` knows the shunt for these
        overrides.apply({key: given for key, given in self.SETTINGS.items() if key not in in_amperes}, values, self)
        for key in in_amperes:
            values[key] = units.parse(self.SETTINGS[key], "A")
        return values

    def declare(self, r: Rules, s: "Values") -> None:
        r.own_statuses, r.spare_outputs = self.STATUSES, self.SPARE_OUTPUTS
        if "vini" not in self.INPUTS:
            r.current_input = r.vm
        for name in self.STATUSES:
            r.bit(name)
        if self.base:
            self.base.declare(r, s)
        if self.has_rules:
            r.referee, Condition.strict = _Referee(r, self), True
            try:
                self._given["declare"](r, s)
            finally:
                r.referee, Condition.strict = None, False
        declared = [rule.name for rule in r.latches]
        listed = self.LATCHING + self.RETRYING
        for name in r.names + list(listed):
            if name not in declared and (name in listed or name not in STATUSES + _BOARD_RULES):
                raise ValueError("%s: no rule has this name; there are %s" % (name, " ".join(declared)))
        if self.DRIVES_FUSE and not self.base and any(rule.counts_down for rule in r.latches):
            raise ValueError("counts_down: only an unbroken overcharge may blow a fuse")
        for name, source in _SOURCES.items():
            if name not in self.INPUTS and any(comparator[0] == source for comparator in r.comparators):
                raise ValueError('%s: give its level in normal use, as in INPUTS = {"%s": 0.5}' % (name.upper(), name))

    def releases(self, s: "Values") -> "dict[str, str]":
        words = {name: "only at a power-on" for name in self.LATCHING}
        words.update(self.base.releases(s) if self.base else {})
        words.update(self._given["releases"](s) if "releases" in self._given else {})
        return words

    def _inherited(self, name: str) -> "Any":
        if name in self._given:
            return self._given[name]
        if self.base and hasattr(self.base, name):
            return getattr(self.base, name)
        for defaults in (_WITHOUT_A_BASE, dict(families.DEFAULTS)):
            if name in defaults:
                return defaults[name]
        raise AttributeError(name)

    def _start_from(self, part: object) -> None:
        try:
            self.base_part, self.base, self._base_row = parts.find(part)
        except ValueError as error:
            raise ValueError("BASE: %s" % error)
        for name in ("PARTS", "listed"):
            if name in self._given:
                raise ValueError("%s: a family with a BASE is one part; give its values in SETTINGS" % name)
        if isinstance(self.CELLS, dict):
            self.CELLS: Any = self.CELLS[self._base_row[0][0]]

    def _words(self, name: str, most: int = 99) -> "tuple[str, ...]":
        words = self._given.get(name, ())
        if not isinstance(words, (tuple, list, dict)):
            raise ValueError('%s: give a list, as in ["low_cell"]' % name)
        for word in words:
            if not (isinstance(word, str) and _is_word(word)) or list(words).count(word) > 1:
                raise ValueError("%s: %r needs a name of its own, of small letters, digits and _" % (name, word))
        if len(words) > most:
            raise ValueError("%s: the family is too large for the engine, which has room for %d" % (name, most))
        return tuple(words)

    def _check_names(self) -> None:
        for name in self.STATUSES:
            if name in STATUSES + _BOARD_RULES + ("co", "do"):
                raise ValueError("%s: that name is taken; STATUSES lists only new ones" % name)
        if not isinstance(self.MASKS, dict) or not all(isinstance(mask, str) for mask in self.MASKS.values()):
            raise ValueError('MASKS: give a dict, as in {"vdiov1": "overcharge"}')
        cells = self.CELLS
        for each in cells.values() if isinstance(cells, dict) else [cells]:
            numbers = list(each) if isinstance(each, (tuple, list)) else []
            if [type(number) for number in numbers] != [int] * 3 or not 1 <= each[0] <= each[1] <= each[2] <= 16:
                raise ValueError("CELLS: give the fewest, the default and the most, as in (1, 4, 4), up to 16")
        known = ["vini", "vm"] + sorted(_SOURCES)
        if not isinstance(self.INPUTS, dict) or any(name not in known for name in self.INPUTS):
            raise ValueError("INPUTS: give a dict of some of %s, each with its level in normal use" % " ".join(known))
        if self.SENSE not in ["vini", "vm", ""] or (self.SENSE and self.SENSE not in self.INPUTS):
            raise ValueError('SENSE: give "vini" or "vm", and have it in INPUTS')


def _unit_of(given: str) -> str:
    return "A" if given.strip()[-1] == "A" else "C"


def _is_own_quantity(key: str, given: object) -> bool:
    """Whether this is a key of the user's own, with a first value in amperes or in degrees. No `v` key is."""
    text = given.strip() if isinstance(given, str) else ""
    is_a_number = bool(text) and text[0] in "+-.0123456789"
    return is_a_number and text[-1] in "AC℃" and key[0] != "v" and not overrides.is_known(key)


class _Referee:
    """Judges each latch and drive as the user's `declare` makes it, so that a mistake has its line."""

    def __init__(self, r: Rules, family: OwnFamily) -> None:
        self._comparators, self._banks = r.comparators, r.banks
        self._inherited = [rule.name for rule in r.latches]
        self._outputs = _OUTPUTS | sum(r.spare(name) for name in family.SPARE_OUTPUTS)
        self._outputs |= engine.FUSE if family.DRIVES_FUSE and not family.base else 0

    def latch(self, name: "Any", trip: "Any", delay: "Any", release: "Any", release_delay: "Any", outputs: int) -> None:
        if not isinstance(name, str):
            raise ValueError('a rule begins with its name, as in r.latch("low_cell", ...)')
        if name in _BOARD_RULES:
            raise ValueError("%s is one of the board's own guards, and cannot be changed" % name)
        if name in self._inherited:
            raise ValueError("the BASE already has a rule %s: give yours another name" % name)
        for condition in (trip, release):
            if not isinstance(condition, Condition):
                raise ValueError("%s needs a condition, which compares an input by < or >, as in r.vm > 1" % name)
            if len(condition.terms) > _MOST_TERMS:
                raise ValueError(
                    "%s is too large for the engine: written out, a condition has %d alternatives, and the most is %d"
                    % (name, len(condition.terms), _MOST_TERMS)
                )
        for source, level, _ in self._comparators:
            if abs(level) > (10_000_000 if source == engine.CELL else 100_000_000):
                raise ValueError("%s: no input reaches %g V; write levels in volts" % (name, level / 1e6))
        for seconds in (delay, release_delay):
            if type(seconds) not in (int, float) or not 0 <= seconds <= 300:
                raise ValueError("%s needs a delay of 0 to 300 seconds, as a number, and not %r" % (name, seconds))
        self.drive(outputs, (), ())

    def role(self, name: str, trip: Condition, stated: "str | None") -> str:
        """A file need not state a rule's role. Without one it gets the default that `docs/own-family.md` gives."""
        if stated is not None:
            if stated not in ROLES:
                raise ValueError("%s: its role must be WATCHES_CELLS, TIMES_CURRENT or OTHER, not %r" % (name, stated))
            return stated
        if name in ("overcharge", "overdischarge") and not self._banks:
            return WATCHES_CELLS
        for _, _, _, must_be_clear in trip.terms:
            if must_be_clear & (ANY_CO_OFF | ANY_DO_OFF):  # it needs `r.co_on` or `r.do_on`
                return TIMES_CURRENT
        return OTHER

    def drive(self, outputs: "Any", when: "Any", unless: "Any") -> None:
        if type(outputs) is not int or outputs & ~self._outputs:
            raise ValueError('a rule cannot drive %r: give CO_OFF, DO_OFF, a pull or r.spare("name")' % (outputs,))
        if not (isinstance(when, (tuple, list)) and isinstance(unless, (tuple, list))):
            raise ValueError('give the names of rules as a list, as in ["low_cell"]')


def _say_nothing(*values: object, **options: object) -> None:
    """Stands in for `print`, whose text would end up in the JSON that a command or a board answers with."""


def _is_word(text: str) -> bool:
    return text[:1].isalpha() and all(letter in "abcdefghijklmnopqrstuvwxyz0123456789_" for letter in text)
