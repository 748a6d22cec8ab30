"""Work out, from a board and the stored settings, the two arrays that the tick runs on, and their legend."""

import gc
import sys
from array import array

from cellwarden import engine, table_layout
from cellwarden.board import board_rules, layout, store, unprotected
from cellwarden.board.legend import Legend, describe
from cellwarden.board.scan import Scan, samples_between_ticks
from cellwarden.conditions import micro
from cellwarden.planning import table
from cellwarden.rules import BOARD_STATUSES, STATUSES
from cellwarden.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board

_TABLE_STEP = 64  # words. A table is padded to a multiple, so that one with a level more mostly fits the same gap
_MADE_UP_CELL = 3.5
_MADE_UP_PINS = (("ctl", engine.CTL), ("ctlc", engine.CTLC), ("ctld", engine.CTLD), ("psi", engine.PSI))


class _Gap:
    """A gap in a board's heap for one of a plan's arrays. Small objects would split it, so an array always holds it."""

    def __init__(self) -> None:
        self.holder = array("i")

    def fill(self, size: int) -> "array[int]":
        if size <= len(self.holder):  # else the gap would be given up for nothing
            self.holder = array("i")
        made = self.holder = table.new_array(size)
        return made


_table_gap, _words_gap = _Gap(), _Gap()


class Plan:
    """Raises ValueError if the settings make no sense, or do not fit the board.

    The tick runs on `table` itself, but on a copy of `scan.words`. So those stay as they were planned.
    """

    def __init__(
        self,
        board: "Board",
        stored: "dict[str, Any]",
        cells: "int | None" = None,
        own: "Any" = None,
        earlier: "dict[str, Any] | None" = None,
    ) -> None:
        """`earlier` are the stored settings that these are a change of."""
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
        rules = board_rules.rules_for(board, settings, stored["calibration"])
        self.statuses = [rule.name for rule in rules.latches]
        self.table = table.build(rules, board_rules.retime, lambda size: _table_gap.fill(size + -size % _TABLE_STEP))
        self.scan = Scan(board, settings, rules, stored["calibration"], _words_gap.fill(len(_words_gap.holder)))
        self.sensing_size = self._add_port_and_rings()
        names, uncalibrated = rules.names, rules.uncalibrated
        del rules
        if sys.implementation.name == "micropython":  # the legend lasts, and must not lie scattered behind the rules
            gc.collect()
        self.legend = self._describe(names, uncalibrated)

        self.table[table_layout.PACE] = table_layout.BANKS_EFFORT - 1
        self.table[engine.TH] += micro(0.5)
        if board.made_up:
            for name, engine_input in _MADE_UP_PINS:
                self.table[engine_input] += micro(settings.family.INPUTS.get(name, 0))
            lowest, highest = settings.values.get("vdu", 1.0), settings.values.get("vcl", 4.5)
            volts = _MADE_UP_CELL if lowest <= _MADE_UP_CELL <= highest else (lowest + highest) / 2
            for cell in range(settings.cells):
                self.table[engine.CELL + cell] += micro(volts)

    def retire(self) -> None:
        """Leave the places of its arrays to the next plan."""
        _table_gap.holder, _words_gap.holder = self.table, self.scan.words

    def new_sensing_array(self) -> "array[int]":
        """`scan.words`, followed by the empty rings in which the tick keeps samples and events."""
        # A board's heap may have only one gap of this size, so the array is made once and then filled.
        planned, words = self.scan.words, table.new_array(self.sensing_size)
        for place in range(self.sensing_size):
            words[place] = planned[place] if place < len(planned) else 0
        return words

    def _add_port_and_rings(self) -> int:
        """Append the port's words to the scan's, and note where the rings follow. Gives the size of the whole."""
        sensing, family = self.scan.words, self.settings.family
        if samples_between_ticks(self.scan.board):
            from cellwarden.ports.rp2 import words as rp2_words  # an ESP32 has no heap to spare for it

            rp2_words.append(sensing, self.scan.board, family.SPARE_OUTPUTS, family.SENSE == "vm")
        sensing[layout.SENSING_HISTORY] = len(sensing)
        sensing[layout.SENSING_TRIP_HISTORY] = len(sensing) + layout.HISTORY_SIZE
        sensing[layout.SENSING_EVENTS] = len(sensing) + 2 * layout.HISTORY_SIZE
        sensing[layout.SENSING_EVENT_SIZE] = layout.EVENT_CELLS + self.settings.cells
        return sensing[layout.SENSING_EVENTS] + layout.EVENTS_KEPT * sensing[layout.SENSING_EVENT_SIZE]

    def _describe(self, names: "list[str]", uncalibrated: "list[str]") -> Legend:
        family, scan = self.settings.family, self.scan
        legend = describe(self.settings, [name for name in STATUSES + family.STATUSES if name in self.statuses])
        legend.facts.update(
            names=names + [""] * (engine.BOARD_TRIPS_SHIFT - len(names)) + list(BOARD_STATUSES),
            not_protected=unprotected.cases(scan.board, self.settings),
            slots=scan.slots,
            scales={"vini": scan.scale("vini"), "vm": scan.scale("vm")},
            uncalibrated=uncalibrated,
            vini_rails=scan.board.vini_rails() if scan.slots else (-100, 100),
        )
        return legend


def _refuse_guessed_amperes(board: "Board", settings: Settings) -> None:
    """A user's own family may give a level in amperes. Real gates must not rest on an assumed resistance."""
    for key, unit in settings.family.UNITS.items():
        if unit == "A" and not (board.made_up or settings.sense_ohms or key in settings.overrides):
            other_way = "" if settings.family.SENSE == "vm" else ", or give the board's file its shunt_ohm"
            raise ValueError(
                "%s: this board cannot measure amperes, so give it in volts with --set%s" % (key, other_way)
            )
