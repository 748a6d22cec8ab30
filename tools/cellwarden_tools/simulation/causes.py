"""Say why a simulated protector has tripped, in the words of a board."""

from collections.abc import Mapping
from math import inf
from typing import Any

from cellwarden import engine, table_layout
from cellwarden.conditions import micro
from cellwarden.planning import clues, wording
from cellwarden.repl import explain
from cellwarden.rules import STATUSES, Rules
from cellwarden.settings import Settings


class Causes:
    def __init__(self, settings: Settings, shunt: float | None) -> None:
        self._rules = Rules(settings.cells)
        settings.family.declare(self._rules, settings.values)
        self.legend = wording.describe(
            settings, STATUSES + settings.family.STATUSES, shunt, {"vini_rails": (-inf, inf)}
        )

    def of(self, status: str, readings: Mapping[str, Any], after_its_delay: bool = True) -> str:
        """`readings` are those that led to the trip, as `cellwarden.readings()` has them."""
        cells, vini, vm = readings["cells"], readings["vini"], readings["vm"]
        inputs = {engine.VINI: vini, engine.MEAN: vini, engine.VM: vm, engine.TH: readings.get("th_ratio", 0.5)}
        inputs |= {engine.VDD: sum(cells), engine.PACK: sum(cells) - vm}
        inputs |= {engine.SHARE: vm - self._rules.vdd_share * sum(cells)}
        inputs |= {source: readings.get(name, 0) for source, name in explain.PINS.items()}
        inputs[engine.CTL] = self.legend.ctl_levels.get(inputs[engine.CTL], 0)
        inputs |= {engine.CELL: max(cells), table_layout.LOWEST_CELL: min(cells)}
        flags = 0
        for place, (source, level, is_below) in enumerate(self._rules.comparators):
            value = micro(inputs.get(table_layout.LOWEST_CELL if is_below else source, 0))
            flags |= ((value < level) == is_below) << place
        for bit, _, tested, wanted, source, level, delay_us in clues.find(self._rules):
            if bit == self._rules.bit(status) and flags & tested == wanted:
                measured = engine.ZERO + micro(inputs[source])
                source = engine.CELL + cells.index(inputs[source]) if source >= engine.CELL else source
                return explain.cause(status, (source, measured, level, delay_us if after_its_delay else 0), self.legend)
        return explain.cause(status, (0, 0, 0, 0), self.legend)
