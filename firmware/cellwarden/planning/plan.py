"""Work out, from a board and the stored settings, the two arrays that the tick runs on, and their legend."""

import gc
import sys

from cellwarden import engine, table_layout
from cellwarden.board import board_rules, layout, limits, store
from cellwarden.board.legend import Legend
from cellwarden.conditions import micro
from cellwarden.planning import SPARE_WORDS, Planned, clues, new_array, table, unload
from cellwarden.rules import BOARD_STATUSES, STATUSES, Rules
from cellwarden.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any

    from cellwarden.board import Board

_RAW_SAMPLE_US = 50  # an ESP32's port puts its own tick's time in place of this
_SHORTEST_SAMPLE_US = 500  # in a ring of stretches, each of which needs a tick at the slowest rate
_MADE_UP_CELL = 3.5
_MADE_UP_PINS = (("ctl", engine.CTL), ("ctlc", engine.CTLC), ("ctld", engine.CTLD), ("psi", engine.PSI))


class Plan:
    """Raises ValueError if the settings make no sense, or do not fit the board."""

    def __init__(
        self,
        board: "Board",
        stored: "dict[str, Any]",
        cells: "int | None" = None,
        own: "Any" = None,
        earlier: "dict[str, Any] | None" = None,
        ready: "dict[str, Any] | None" = None,
    ) -> None:
        """`earlier` are the stored settings that these are a change of. `ready` has arrays to fill: see `gaps`."""
        self._ready = ready
        earlier, cells = earlier or stored, cells or stored.get("cells")
        accepted = earlier["overrides"] if earlier["part"] == stored["part"] else None
        settings = Settings(stored["part"], cells, store.given(stored), own, board.shunt, None, accepted)
        self.settings, self.stored = settings, dict(stored, overrides=settings.overrides)
        if settings.amperes:
            self.stored["amperes"] = settings.amperes
        _refuse_guessed_amperes(board, settings)
        if stored["calibration"] and stored["board"] != board.name:
            raise ValueError("the calibration is for the board %s" % stored["board"])
        store.check_calibration(stored["calibration"], board.channels)
        unload("settings.overrides settings.units")
        rules = board_rules.rules_for(board, settings, stored["calibration"])
        found = clues.find(rules)
        self.table = table.build(rules, board_rules.retime, found, self._table_of)
        facts = {
            "latches": [rule.name for rule in rules.latches],
            "names": rules.names + [""] * (engine.BOARD_TRIPS_SHIFT - len(rules.names)) + list(BOARD_STATUSES),
            "comparators": _comparators(rules),
            "uncalibrated": rules.uncalibrated,
        }
        rules.latches.clear()  # their conditions take 8 kB of a board's heap, and the code for what follows as much
        from cellwarden.board.scan import Scan

        self.scan = Scan(board, settings, rules, stored["calibration"], ready["words"] if ready else new_array(0))
        self.sensing_size = self._add_port_and_rings(found)
        del rules, found
        if sys.implementation.name == "micropython":  # the legend lasts, and must not lie scattered behind the rules
            gc.collect()
        self.legend = self._describe(facts)

        self.table[table_layout.PACE] = table_layout.BANKS_EFFORT - 1
        self.table[engine.TH] += micro(0.5)
        if board.made_up:
            for name, engine_input in _MADE_UP_PINS:
                self.table[engine_input] += micro(settings.family.INPUTS.get(name, 0))
            lowest, highest = settings.values.get("vdu", 1.0), settings.values.get("vcl", 4.5)
            volts = _MADE_UP_CELL if lowest <= _MADE_UP_CELL <= highest else (lowest + highest) / 2
            for cell in range(settings.cells):
                self.table[engine.CELL + cell] += micro(volts)

    def result(self) -> Planned:
        return Planned(
            self.table, self.scan.words, self.sensing_size, self.legend, self.stored, self.settings, self._table_size
        )

    def _table_of(self, size: int) -> "array[int]":
        self._table_size = size  # the array may be longer
        if not self._ready:
            return new_array(size)
        if size > len(self._ready["table"]):
            self._ready["table"] = new_array(size + SPARE_WORDS)
        made: array[int] = self._ready["table"]
        return made

    def _add_port_and_rings(self, found: "list[list[int]]") -> int:
        """Append the port's words to the scan's, and note where the rings follow. Gives the size of the whole."""
        sensing, family = self.scan.words, self.settings.family
        if board_rules.samples_between_ticks(self.scan.board):
            from cellwarden.ports.rp2 import words as rp2_words  # an ESP32 has no heap to spare for it

            rp2_words.append(sensing, self.scan.board, family.SPARE_OUTPUTS, family.SENSE == "vm")
        end = len(sensing)
        for ring in range(layout.RAW_RING, layout.CAUSES, layout.RING_SIZE):
            sensing[ring + layout.RING_SAMPLES], sensing[ring + layout.RING_LOWEST] = end, layout.FULL_SCALE
            end += layout.HISTORY_SIZE
        sensing[layout.RAW_RING + layout.RING_SAMPLE_US] = _RAW_SAMPLE_US
        delays = [each[table_layout.CLUE_DELAY_US] for each in found if each[0] & engine.CURRENT_TRIPS]
        delays = [delay for delay in delays if delay > layout.LONGEST_RAW_DELAY_US] or [1]
        brief_us = _rounded_up(min(delays), _SHORTEST_SAMPLE_US)
        sensing[layout.BRIEF_RING + layout.RING_SAMPLE_US] = brief_us
        sensing[layout.LONG_RING + layout.RING_SAMPLE_US] = _rounded_up(max(delays), brief_us)
        sensing[layout.SENSING_TOLD_CAUSES] = end
        sensing[layout.SENSING_EVENTS] = end + layout.EVENTS_KEPT * layout.CAUSE_SIZE
        sensing[layout.SENSING_EVENT_SIZE] = layout.EVENT_CELLS + self.settings.cells
        return sensing[layout.SENSING_EVENTS] + layout.EVENTS_KEPT * sensing[layout.SENSING_EVENT_SIZE]

    def _describe(self, facts: "dict[str, Any]") -> Legend:
        from cellwarden.board import unprotected
        from cellwarden.planning.wording import describe

        family, scan = self.settings.family, self.scan
        facts.update(
            not_protected=unprotected.cases(scan.board, self.settings),
            slots=scan.slots,
            scales={"vini": scan.scale("vini"), "vm": scan.scale("vm")},
            vini_rails=limits.vini_rails(scan.board) if scan.slots else (-100, 100),
        )
        statuses = [name for name in STATUSES + family.STATUSES if name in facts["latches"]]
        return describe(self.settings, statuses, scan.board.shunt, facts)


def _rounded_up(delay_us: int, step_us: int) -> int:
    """The least multiple of `step_us` that a sample must stand for, so that a ring covers this delay."""
    return -(-delay_us // (layout.SAMPLES_IN_A_DELAY * step_us)) * step_us


def _comparators(rules: Rules) -> "list[int]":
    """As `Legend` has them."""
    words: list[int] = []
    for source, level, is_below in rules.comparators:
        if not source:
            _, release_level, release_is_below = rules.comparators[len(bin(rules.banks[level].release_level)) - 3]
            source, level, is_below = table_layout.CELL_LATCHES + level, release_level, not release_is_below
        words += source, engine.ZERO + level, int(is_below)
    return words


def _refuse_guessed_amperes(board: "Board", settings: Settings) -> None:
    """A user's own family may give a level in amperes. Real gates must not rest on an assumed resistance."""
    for key, unit in settings.family.UNITS.items():
        if unit == "A" and not (board.made_up or settings.sense_ohms or key in settings.overrides):
            other_way = "" if settings.family.SENSE == "vm" else ", or give the board's file its shunt_ohm"
            raise ValueError(
                "%s: this board cannot measure amperes, so give it in volts with --set%s" % (key, other_way)
            )
