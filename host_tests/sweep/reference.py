"""What the host's `Protector` does in a situation. Nothing here asks the board, or runs `handover.py`.

It takes a chopped current as steady, and knows nothing of the board's own guard.
"""

from dataclasses import dataclass, replace
from functools import cache

from cellwarden import engine_core, table_layout
from cellwarden.rules import STATUSES
from cellwarden.settings import Settings
from cellwarden_tools import Protector
from sweep.pack import FET_OHMS, HEALTHY_VOLTS, SHUNT_OHMS

RELEASE_S = 0.04  # longer than any release delay of the parts that are swept
LONGEST_DELAY_S = 6
CELL_ERROR = 0.012  # a board may take a cell this near a level to be on either side of it
CELL_STATUSES = ("overcharge", "overdischarge", "power_down")


@dataclass(frozen=True)
class Setup:
    """Everything that `configure` can change. The calibration adds `offset` to the first cell."""

    part: str
    cells: int
    overrides: tuple = ()
    offset: float = 0.0

    def settings(self):
        return Settings(self.part, self.cells, dict(self.overrides))

    def with_overrides(self, changes):
        kept = {key: value for key, value in (dict(self.overrides) | changes).items() if value is not None}
        return replace(self, overrides=tuple(sorted(kept.items())))

    def matches(self, stored):
        """Whether these are the settings in a stored file, or in the result of `configure()`."""
        offset = stored["calibration"].get("cell1", [1, 0])[1]
        same_overrides = stored["overrides"] == dict(self.overrides)
        return stored["part"] == self.part and same_overrides and abs(offset - self.offset) < 1e-6


@cache
def _timelines(setup, situation, statuses):
    """From a protector that has these statuses when the situation begins: one for each way that the cell may err."""
    settings, found = setup.settings(), []
    across_fets = settings.family.SENSE == "vm"
    for error in (-CELL_ERROR, CELL_ERROR):
        protector = Protector(settings, shunt=SHUNT_OHMS, fets=FET_OHMS + (SHUNT_OHMS if across_fets else 0))
        logic = protector.runtime.logic
        first_cell = ("overcharge" in statuses) | ("overdischarge" in statuses) << 16  # a chain latches it by itself
        engine_core.restore(logic.table, sum(1 << STATUSES.index(name) for name in statuses), first_cell, 0)
        engine_core.work_out_outputs(logic.table)
        logic.table[table_layout.DIRTY] = logic.table[table_layout.EVERY]
        protector.runtime.result = logic.result()
        cells = [situation.cell + setup.offset + error] + [HEALTHY_VOLTS] * (setup.cells - 1)
        thermistor = {"th_ratio": situation.thermistor_ratio} if "th" in settings.family.INPUTS else {}
        protector.set(cells=cells, current=situation.amps, **thermistor)
        protector.advance(LONGEST_DELAY_S)
        found.append(list(protector.timeline))
    return found


def passes_through(setups, situations, starts):
    """Every set of statuses that any mix of these setups and situations can lead to from the `starts`."""
    found, waiting = set(starts), list(starts)
    while waiting:
        statuses = waiting.pop()
        for setup in setups:
            for situation in situations:
                reached = {entry.status for timeline in _timelines(setup, situation, statuses) for entry in timeline}
                waiting += reached - found
                found |= reached
    return found


def settles_in(setup, situation, starts):
    """The (statuses, CO, DO) that may be seen once every release has had its time."""
    found = set()
    for statuses in starts:
        for timeline in _timelines(setup, situation, statuses):
            ends = [entry.t for entry in timeline[1:]] + [LONGEST_DELAY_S]
            found |= {(e.status, e.co, e.do) for e, end in zip(timeline, ends, strict=True) if end > RELEASE_S}
    return found


def fault(setups, situation, starts, gate):
    """If this gate must go off whichever of these holds: whether for a "cell" or a "current", and the longest delay."""
    kinds, delays = set(), []
    for setup in setups:
        for statuses in starts:
            for timeline in _timelines(setup, situation, statuses):
                if getattr(timeline[-1], gate):
                    return None
                on = [place for place, entry in enumerate(timeline) if getattr(entry, gate)]
                if on:
                    before, cut = timeline[on[-1]], timeline[on[-1] + 1]
                    tripped = set(cut.status) - set(before.status)
                    kinds |= {"cell" if name in CELL_STATUSES else "current" for name in tripped}
                    delays.append(cut.t)
    return (" and ".join(sorted(kinds)), max(delays)) if delays else None
