"""What counts as a fault. That comes from the settings, the datasheet and MUST_CUT, never from the rules."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from cellwarden.engine import CO_OFF, DO_OFF
from cellwarden.rules import STATUSES
from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.errors import UserError

CURRENT_LEVELS = ("vdiov1", "vdiov2", "vshort", "vciov")
RATIOS = ("rthch", "rthcl", "rthdh", "rthdl")
GATES = {"co": CO_OFF, "do": DO_OFF}
ANY_DELAY = 300.0  # the longest that a rule can have
_REST_CHARGE_AND_DISCHARGE: tuple[dict[str, float], ...] = ({}, {"vm": -1.0, "vini": -0.02}, {"vm": 0.1, "vini": 0.02})
# Where a family says nothing of a temperature limit, it must at least stop the current that it is a limit for.
_USUAL_TEMPERATURES = {
    "rthch": ("th > rthch and charging", "co"),
    "rthcl": ("th < rthcl and charging", "co"),
    "rthdh": ("th > rthdh and not charging", "do"),
    "rthdl": ("th < rthdl and not charging", "do"),
}


class Fault(NamedTuple):
    name: str
    gates: int  # those that must go off
    within: float  # seconds

    @property
    def kind(self) -> str:
        """Its name without the number of a cell."""
        return self.name.partition(" of cell")[0]


def stated(settings: Settings, name: str) -> dict[str, Any]:
    """The family's MASKS or MUST_CUT, on top of its BASE's."""
    base = settings.own_family.base if settings.is_own else None
    return {**getattr(base, name, {}), **getattr(settings.family, name, {})}


class Faults:
    def __init__(self, settings: Settings) -> None:
        self._settings, table = settings, datasheets.of(settings).get("faults", {})
        self.figures = datasheets.figures(settings) | settings.values
        self._inclusive = table.get("from_the_level", "").split()
        self.masked = {key: mask for keys, mask in stated(settings, "MASKS").items() for key in keys.split()}
        self._statuses = STATUSES + settings.family.STATUSES
        rules = rules_of(settings)
        self._each_cell = any(bank.any_flag for bank in rules.banks)  # every cell has its own latch and timer
        from_the_datasheet = table.get("pins", {}) | table.get("others", {})
        self.by_formula = {
            name: (each["when"], each["off"], each["within"]) for name, each in from_the_datasheet.items()
        }
        self.by_formula |= stated(settings, "MUST_CUT")
        self._leave_out_what_the_part_lacks()
        self._add_usual_temperatures()

    def standing(self, inputs: Mapping[str, float]) -> tuple[Fault, ...]:
        """Every fault in these inputs, masked or not."""
        s, sense = self.figures, self._settings.family.SENSE
        cells = self._cells(inputs)
        found = []
        for key, name, gate, way in (("vcu", "overcharge", CO_OFF, 1), ("vdl", "overdischarge", DO_OFF, -1)):
            past = [number for number, volts in enumerate(cells, 1) if self._is_past(key, volts, way)]
            names = [f"{name} of cell {number}" for number in past] if self._each_cell else [name]
            found += [Fault(each, gate, self._delay(key)) for each in names if past]
        for key in CURRENT_LEVELS:
            gate, way = (CO_OFF, -1) if key == "vciov" else (DO_OFF, 1)
            if self._is_past(key, inputs.get(sense, 0.0), way):
                found.append(Fault(key, gate, self._delay(key)))
        if "v0inh" in s and min(cells) <= s["v0inh"]:
            found.append(Fault("v0inh", CO_OFF, 0))
        if "v0cha" in s and sum(cells) < s["vdsop"]:
            found.append(Fault("a flat cell", DO_OFF, 0))
        known = self.names_for(inputs) if self.by_formula else {}
        for name, (when, off, within) in self.by_formula.items():
            if self._work_out("MUST_CUT", name, when, known):
                gates = sum({GATES[gate] for gate in off.split()})
                found.append(Fault(name, gates, self._seconds(name, within, known)))
        return tuple(found)

    def levels_of(self, name: str) -> list[float]:
        """The figures that some formula names together with this input."""
        formulas = [when for when, _, _ in self.by_formula.values()] + list(self.masked.values())
        keys = {key for formula in formulas if name in (read := datasheets.names_in(formula)) for key in read}
        return [self.figures[key] for key in sorted(keys) if type(self.figures.get(key)) is float]

    def masks(self, inputs: Mapping[str, float]) -> tuple[bool, ...]:
        """All that the masks can tell apart in these inputs."""
        cases = [(), *((status,) for status in self._statuses if status in str(self.masked))]
        return tuple(self.is_masked(key, inputs, statuses, 0) for key in self.masked for statuses in cases)

    def is_masked(self, name: str, inputs: Mapping[str, float], statuses: Collection[str], outputs: int) -> bool:
        if name not in self.masked:
            return False
        return bool(self._work_out("MASKS", name, self.masked[name], self.names_for(inputs, statuses, outputs)))

    def names_for(
        self, inputs: Mapping[str, float], statuses: Collection[str] = (), outputs: int = 0
    ) -> dict[str, Any]:
        """All that a formula may read."""
        cells = self._cells(inputs)
        names = self.figures | dict(inputs) | {status: status in statuses for status in self._statuses}
        names |= {"co_off": outputs & CO_OFF, "do_off": outputs & DO_OFF, "lowest": min(cells), "highest": max(cells)}
        return names | {"charging": inputs.get("vm", 0.0) <= self.figures.get("vchg", -0.02)}

    def _add_usual_temperatures(self) -> None:
        says_its_delay = "tth" in self._settings.values or self._says("TTH")
        for key, (when, off) in _USUAL_TEMPERATURES.items():
            if key in self.figures and "th" in self._settings.family.INPUTS and not self._is_stated(key):
                self.by_formula.setdefault(key, (when, off, "tth" if says_its_delay else ANY_DELAY))
                if "temperature" in self.masked:
                    self.masked.setdefault(key, self.masked["temperature"])

    def _is_stated(self, limit: str) -> bool:
        """Whether some formula names this temperature limit, and is true just beyond it."""
        cells = {f"cell{cell + 1}": 3.5 for cell in range(self._settings.cells)}
        beyond = self.figures[limit] + (0.002 if limit.endswith("h") else -0.002)
        cases = [self._settings.family.INPUTS | cells | flow | {"th": beyond} for flow in _REST_CHARGE_AND_DISCHARGE]
        return any(
            limit in datasheets.names_in(when) and self._work_out("MUST_CUT", name, when, self.names_for(inputs))
            for name, (when, _, _) in self.by_formula.items()
            for inputs in cases
        )

    def _says(self, name: str) -> bool:
        own = self._settings.own_family
        return hasattr(own.base, name) or own.states(name) if self._settings.is_own else True

    def _leave_out_what_the_part_lacks(self) -> None:
        """A part of a family may lack a protection, and so its settings."""
        lacking = set(self._settings.family.KEYS.split()) - self.figures.keys()
        self.by_formula = {
            name: fault for name, fault in self.by_formula.items() if not datasheets.names_in(fault[0]) & lacking
        }

    def _seconds(self, name: str, within: Any, known: Mapping[str, Any]) -> float:
        seconds = self._work_out("MUST_CUT", name, within, known)
        if type(seconds) not in (int, float) or seconds < 0:
            raise UserError(f"MUST_CUT: the delay of {name} is {seconds!r}; give a setting's name, or the seconds")
        return float(seconds)

    def _work_out(self, table: str, name: str, formula: Any, known: Mapping[str, Any]) -> Any:
        try:
            return datasheets.evaluate(formula, known)
        except (ArithmeticError, NameError, SyntaxError, TypeError) as error:
            raise UserError(f"{table}: the formula for {name} cannot be worked out: {error}") from None

    def _cells(self, inputs: Mapping[str, float]) -> list[float]:
        return [inputs[f"cell{cell + 1}"] for cell in range(self._settings.cells)]

    def _is_past(self, key: str, value: float, way: int) -> bool:
        if key not in self.figures:
            return False
        excess = round((value - self.figures[key]) * way, 6)
        return bool(excess >= 0 if key in self._inclusive else excess > 0)

    def _delay(self, key: str) -> float:
        s = self.figures
        return float(s.get("t" + key[1:]) or s.get("tdet") or ANY_DELAY)
