"""A part with its overrides applied and checked. The same code runs on the host and on the board."""

from cellwarden.conditions import micro
from cellwarden.families import thermistor as thermistor  # a user's copy of PACK's file may import it from here
from cellwarden.settings import parts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.rules import Values


class Settings:
    """A checked set of settings. Raises ValueError, naming the key, if they make no sense.

    `values` holds every setting in base units. `warnings` names those that the maker does not offer.
    `family` is a user's own, in which to look for the part too: an `OwnFamily`.
    With the ohms of the `shunt`, or of both `fets` for a part that senses across those, a level may be in amperes.
    `overrides` then has it in volts, for where the ohms are not known. `amperes` has it as it was given.
    `stored` are overrides that this part has run with, perhaps under other defaults.
    """

    def __init__(
        self,
        part: str,
        cells: "int | None" = None,
        overrides: "Values | None" = None,
        family: "Any" = None,
        shunt: "float | None" = None,
        fets: "float | None" = None,
        stored: "Values | None" = None,
    ) -> None:
        self.own_family = family
        self.part, self.family, row = parts.find(part, family)
        self.is_own = self.family is family
        self.overrides: Values = dict(overrides or {})
        self.amperes: Values = {}
        self.values: Values = self.family.listed(row)
        self.warnings: list[str] = []
        self.sense_ohms = fets if self.family.SENSE == "vm" else shunt

        counts = self.family.CELLS
        fewest, default, most = counts[row[0][0]] if isinstance(counts, dict) else counts
        self.cell_range = (fewest, most)
        self.cells: int = default if cells is None else cells
        if type(self.cells) is not int or not fewest <= self.cells <= most:
            span = fewest if fewest == most else "%d to %d" % (fewest, most)
            raise ValueError("cells: the %s takes %s, not %r" % (self.part, span, cells))

        if not (self.overrides or self.is_own):
            self._derive()
            return
        from cellwarden.settings import overrides as checks

        assumptions = checks.amperes_to_volts(self.overrides, self.values, self.family, self.sense_ohms)
        for key, given in (overrides or {}).items():
            if self.overrides[key] is not given:
                self.amperes[key] = given
        checks.apply(self.overrides, self.values, self.family)
        assumptions += checks.keep_below(self.overrides, self.values, self.family)
        self._derive()
        checks.refuse_nonsense(self.overrides, self.values, self.family, stored or {})
        self.warnings = assumptions + checks.unmakeable(self.values, self.family)

    def changed(self, cells: "int | None" = None, overrides: "Values | None" = None) -> "Settings":
        """The same part with another number of cells, or with these overrides in place of its own."""
        overrides = self.overrides if overrides is None else overrides
        ohms = self.sense_ohms
        return Settings(self.part, cells or self.cells, overrides, self.own_family, ohms, ohms, self.overrides)

    def show(self, key: str, value: "Any" = None) -> str:
        """A setting, or another value of it, with its unit. A current or a temperature is shown in both forms."""
        from cellwarden.settings import overrides as checks

        return checks.show_both(key, self.values[key] if value is None else value, self)

    def _derive(self) -> None:
        """Fill in the settings that follow from others."""
        s = self.values
        if self.family.derive:
            self.family.derive(s)
        for capacitor, (delay, rate) in self.family.CAPACITORS.items():
            if capacitor in s:
                rate *= s["rcit"] if capacitor == "c_cit" else 1
                s[delay] = max(micro(s[capacitor] * rate * 10) / 1e7, self.family.SHORTEST_DELAY)
        for key, leader in self.family.FOLLOWS.items():
            s.setdefault(key, s[leader])
        if "tdet" in s:
            s.setdefault("trel", s["tdet"] / 10)
            if "vdiov1" in s or "vdiov2" in s or "vshort" in s:
                s.setdefault("vriov", 1.0)
