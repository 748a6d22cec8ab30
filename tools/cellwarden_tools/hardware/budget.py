"""How well a board can place each of a part's levels, and so how far it lets a cell go."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from cellwarden import engine
from cellwarden.board import Board
from cellwarden.board.board_rules import GUARD_BAND, rules_for
from cellwarden.board.limits import span
from cellwarden.ports.esp32 import words as esp32_words
from cellwarden.rules import Rules
from cellwarden.settings import Settings, overrides
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.datasheets.limits import limits
from cellwarden_tools.emulator import adc
from cellwarden_tools.errors import UserError

# In counts. The wide codes bend the ADC's line by half their extra width either way. Noise restarts a
# delay, which moves a level outwards by some four deviations of what the filter leaves (1 / sqrt(7)).
_BEND = (adc.WIDE_CODE_COUNTS - 1) / 2
_NOISE = 4 * adc.NOISE_COUNTS / 7**0.5
_DEAD_BAND = 2.0
# The ESP32's, in counts. Espressif gives 12 raw steps of integral nonlinearity, and 60 mV in all with only the eFuses'
# calibration. Its tick averages the noise, and that of the current least.
_ESP32_BEND, _ESP32_FACTORY_ERROR = 12 * 0.806 / 1.024, 60 / 1.024
_ESP32_NOISE = 4 * adc.ESP32_NOISE_COUNTS / (2 * 2**esp32_words.SCANNED_BITS - 1) ** 0.5
_ESP32_CURRENT_NOISE = 4 * adc.ESP32_NOISE_COUNTS / (2 * 2**esp32_words.CURRENT_BITS - 1) ** 0.5
# Estimates for 1 % resistors, with the Pico's 3.3 V regulator as the reference.
_BREADBOARD_GAIN_ERROR, _SUPPLY_DRIFT = 0.03, 0.003
# An amplifier of four such resistors, with a gain of 1/4, lets this share of the cells below it through. Calibrating
# on equal cells takes that out, until they differ. The budget lets each lower cell differ by this much.
_COMMON_MODE_ERROR, _IMBALANCE_VOLTS = 4 * 0.01 / (1 + 1 / 4), 0.5
_CHANNELS = {engine.VINI: "vini", engine.TH: "th", engine.CTL: "ctl"}
_SOURCES = (*_CHANNELS, engine.VM, engine.CELL, engine.VDD, engine.PACK)
_FIGURES_THAT_ARE_NO_SETTINGS = {"v0inh": engine.CELL, "vchg": engine.VM}
_USUAL_CELL = 3.5
_NUDGE = 1e-4


@dataclass(frozen=True)
class Line:
    """All in volts, or as a ratio for the thermistor. The errors are worst cases, either way."""

    item: str
    channel: str
    low: float
    high: float
    resolution: float
    uncalibrated: float
    calibrated: float
    tolerance: float


@dataclass(frozen=True)
class CellLimits:
    """The volts that a cell may reach before it is cut off, with the board's error. None where it has no level."""

    highest: float | None
    lowest: float | None
    calibrated: bool  # every watched cell is


class _Reading(NamedTuple):
    channel: str
    low: float
    high: float
    resolution: float
    uncalibrated: float
    calibrated: float


def budget(board: Board, settings: Settings) -> list[Line]:
    """Raises ValueError, naming what is missing, if the board cannot stand in for the part."""
    rules_for(board, settings)
    if board.made_up:
        raise UserError(f"{board.name} measures nothing, so it has no error budget")
    lines = []
    for item, (low, typical, high) in limits(settings).items():
        scale = _USUAL_CELL * settings.cells if item == "rriov" else 1.0  # that one is a share of VDD
        if (source := _source_of(item, settings)) is None:
            continue
        tolerance = min(filter(None, (typical - low, high - typical)), default=0) * scale  # some have only one side
        if item == "v0inh" and typical == high:  # the board keeps this far under the datasheet's only limit
            tolerance = GUARD_BAND
        lines.append(Line(item, *_reading_of(source, typical * scale, board, settings), round(tolerance, 6)))
    return lines


def cell_limits(board: Board, settings: Settings, calibrated: Collection[str]) -> CellLimits:
    """`calibrated` names the channels that are. The limits are rounded outwards, to a millivolt."""

    def furthest(key: str, gate: int, direction: int) -> float | None:
        if (level := _cell_level(key, gate, settings)) is None:
            return None
        cells = _cell_readings(level, board, settings)
        error = max(cell.calibrated if cell.channel in calibrated else cell.uncalibrated for cell in cells)
        return direction * math.ceil((direction * level + error) * 1000) / 1000

    is_calibrated = all(f"cell{cell + 1}" in calibrated for cell in range(settings.cells))
    return CellLimits(furthest("vcu", engine.CO_OFF, 1), furthest("vdl", engine.DO_OFF, -1), is_calibrated)


def _cell_level(key: str, gate: int, settings: Settings) -> float | None:
    """The level at which one cell turns this gate off: that of a rule with no other condition, or else this setting."""
    rules, is_lower = rules_of(settings), gate == engine.DO_OFF
    cutting = [rule.trip for rule in rules.latches if rules.driving(gate) & rules.bit(rule.name)]
    levels = [
        level // 10 / 1e5
        for place, (source, level, below) in enumerate(rules.comparators)
        if (source, below) == (engine.CELL, is_lower) and any((1 << place, 0, 0, 0) in trip.terms for trip in cutting)
    ]
    stated = settings.values[key] if _source_of(key, settings) == engine.CELL else None
    return (max if is_lower else min)(levels, default=stated)


class _RulesWithoutALimit(Rules):
    def _add_comparator(self, comparator: tuple[int, int, bool]) -> None:
        self.comparators.append(comparator)


def _source_of(item: str, settings: Settings) -> int | None:
    """The engine's input that the rules compare with this figure: the one whose level moves when the figure does."""
    if item not in settings.values:
        return _FIGURES_THAT_ARE_NO_SETTINGS.get(item)
    if item == "rriov":
        return engine.VM
    if overrides.unit(item) == "s" and item not in settings.family.UNITS:
        return None
    nudged = _RulesWithoutALimit(settings.cells)
    settings.family.declare(nudged, settings.values | {item: settings.values[item] + _NUDGE})
    rules = rules_of(settings)
    levels = {*nudged.comparators, *nudged.bank_levels} - {*rules.comparators, *rules.bank_levels}
    moved = {engine.VINI if source == engine.MEAN else source for source, _, _ in levels}
    return next((source for source in _SOURCES if source in moved), None)  # a current may also be released on VM


def _reading_of(source: int, level: float, board: Board, settings: Settings) -> _Reading:
    if source == engine.CELL:
        return max(_cell_readings(level, board, settings), key=lambda cell: cell.uncalibrated)
    if source == engine.VM:
        is_coarse = "vm_coarse" in board.channels and level >= span(board, "vm")[1]
        return _reading("vm_coarse" if is_coarse else "vm", level, board, settings)
    if source == engine.VDD:
        return _sum("cells", _cell_readings(level / settings.cells, board, settings))
    if source == engine.PACK:  # VDD less VM
        vdd = _USUAL_CELL * settings.cells
        cells, vm = _reading_of(engine.VDD, vdd, board, settings), _reading_of(engine.VM, vdd - level, board, settings)
        return _sum(f"cells+{vm.channel}", [cells, vm._replace(low=-vm.high, high=-vm.low)])
    return _reading(_CHANNELS[source], level, board, settings)


def _sum(name: str, readings: list[_Reading]) -> _Reading:
    return _Reading(name, *map(sum, zip(*(reading[1:] for reading in readings), strict=True)))


def _cell_readings(level: float, board: Board, settings: Settings) -> list[_Reading]:
    return [_reading(f"cell{below + 1}", level, board, settings, below) for below in range(settings.cells)]


def _reading(name: str, level: float, board: Board, settings: Settings, cells_below: int = 0) -> _Reading:
    count = board.channels[name]["volts_per_count"]
    position = (level - board.channels[name]["volts_at_zero"]) / count
    parts = adc.GAIN_ERROR * position + adc.OFFSET_ERROR_COUNTS
    drift = 0.0
    if board.description.get("circuit") == "breadboard":
        share_of_lower_cells = _COMMON_MODE_ERROR * cells_below / count
        parts += _BREADBOARD_GAIN_ERROR * position + share_of_lower_cells * level
        drift = _SUPPLY_DRIFT * abs(level) / count  # the bias drifts with the reference, and cancels
        drift += share_of_lower_cells * _IMBALANCE_VOLTS
    bend, noise = _BEND, _NOISE
    if board.port == "esp32":
        parts += _ESP32_FACTORY_ERROR - _ESP32_BEND
        bend, noise = _ESP32_BEND, _ESP32_CURRENT_NOISE if name == settings.family.SENSE else _ESP32_NOISE
    # Two-point calibration removes those, but takes in the bend at its own points.
    uncalibrated, calibrated = ((extra + bend + noise + _DEAD_BAND) * count for extra in (parts, bend + drift))
    return _Reading(name, *span(board, name), count, uncalibrated, calibrated)
