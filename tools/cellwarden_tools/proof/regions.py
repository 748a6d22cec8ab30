"""One set of inputs for each combination of comparators and faults that the inputs can give."""

from collections.abc import Collection, Iterable
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from cellwarden import engine, engine_core, table_layout
from cellwarden.board.scan import CELL_BOUNDS
from cellwarden.logic import INPUTS, Logic
from cellwarden.planning.table import levels
from cellwarden.settings import Settings
from cellwarden_tools.api.protector import resting_cell
from cellwarden_tools.parts.faults import CURRENT_LEVELS, RATIOS, Fault, Faults
from cellwarden_tools.proof.states import Table

Inputs = dict[str, float]
GROUPS = {"cells": (), "current": ("vini",), "heat": ("th",), "pins": ("ctl", "ctlc", "ctld", "psi")}
_CHARGER = {"vm": -1.0, "vini": -0.001}
_FLAT_CELLS = (0.05, 0.3)  # a whole stack of the first is below any charger level


class Region(NamedTuple):
    inputs: Inputs
    started: Table  # the engine after a start on these inputs
    faults: tuple[Fault, ...]


class Regions:
    """The inputs of `groups` vary, and VM always does. The others stay at rest."""

    def __init__(self, settings: Settings, faults: Faults) -> None:
        self._settings, self._faults = settings, faults
        self._blank = Logic(settings).table
        self.has_banks = self._blank[table_layout.BANKS] != self._blank[table_layout.LATCHES]
        self._cells = [f"cell{cell + 1}" for cell in range(settings.cells)]
        self.rest: Inputs = dict.fromkeys(self._cells, resting_cell(settings)) | settings.family.INPUTS

    def groups(self) -> list[str]:
        """Those that this part has."""
        return [group for group, names in GROUPS.items() if not names or set(names) & set(self.rest)]

    def of(self, groups: Collection[str]) -> list[Region]:
        """Those that differ least from rest come first."""
        names = [name for group in groups for name in GROUPS[group] if name in self.rest]
        axes = [self._axis(name) for name in names]
        combined = []
        for stack in self._stacks() if "cells" in groups else [[self.rest["cell1"]] * len(self._cells)]:
            cells = dict(zip(self._cells, stack, strict=True))
            terminals = [{"vm": vm} for vm in self._terminal(sum(stack))] if "vm" in self.rest else [{}]
            for region in self._distinct((cells | vm for vm in terminals), by_charger=True):
                combined += [region.inputs | dict(zip(names, values, strict=True)) for values in product(*axes)]
        combined.sort(key=lambda inputs: sum(value != self.rest[name] for name, value in inputs.items()))
        return self._distinct(combined)

    def _axis(self, name: str) -> list[float]:
        """The values of one input that differ in their effect: at rest, or else with a charger."""
        backgrounds: list[Inputs] = [{}]
        if name == "th":
            backgrounds.append({key: value for key, value in _CHARGER.items() if key in self.rest})
        found = [self._distinct(others | {name: value} for value in self._values(name)) for others in backgrounds]
        return list(dict.fromkeys(region.inputs[name] for regions in found for region in regions))

    def _stacks(self) -> list[list[float]]:
        count = len(self._cells)
        each = self._levels(engine.CELL, "vcu", "vdl", "v0inh")
        each += self._faults.levels_of("lowest") + self._faults.levels_of("highest")
        each += [level / count for level in self._levels(engine.VDD, "vdsop")]
        possible = [volts for volts in _around(each) if 0 <= volts <= CELL_BOUNDS[1]]
        alike = (dict.fromkeys(self._cells, volts) for volts in [self.rest["cell1"], *possible, *_FLAT_CELLS])
        volts = sorted({region.inputs["cell1"] for region in self._distinct(alike)} | {_FLAT_CELLS[0]})
        if self.has_banks:  # every cell by itself; the states are closed under swapping cells, so order is moot
            return [list(stack) for stack in combinations_with_replacement(volts, count)]
        pairs = combinations_with_replacement(volts, 2)
        return [[low] * (count - 1) + [high] for low, high in pairs if count > 1 or low == high]

    def _terminal(self, vdd: float) -> list[float]:
        sensed = CURRENT_LEVELS if self._settings.family.SENSE == "vm" else ()
        found = self._levels(engine.VM, "vchg", *sensed) + [vdd - level for level in self._levels(engine.PACK)]
        found += self._faults.levels_of("vm")
        return [0.0, vdd, -1.0, *_around([*found, vdd * self._blank[table_layout.RATIO] / 32768])]

    def _values(self, name: str) -> list[float]:
        if name in GROUPS["pins"]:
            return [self.rest[name], 0.0, 1.0, *[0.5] * (name == "ctl")]
        found = self._levels(INPUTS[name], *(RATIOS if name == "th" else CURRENT_LEVELS))
        found += self._levels(engine.MEAN) if name == "vini" else []
        return [self.rest[name], *_around(found + self._faults.levels_of(name))]

    def _levels(self, source: int, *keys: str) -> list[float]:
        """Those that the rules compare this input with, and those that make it a fault."""
        figures = self._faults.figures
        return [level / 1e6 for level in levels(self._blank, source)] + [figures[k] for k in keys if k in figures]

    def _distinct(self, candidates: Iterable[Inputs], by_charger: bool = False) -> list[Region]:
        """With `by_charger`, VM is told apart by the temperature limits that it chooses, even while none is passed."""
        kept: dict[object, Region] = {}
        for given in candidates:
            inputs = self.rest | given
            table, faults = self._start(inputs), self._faults.standing(inputs)
            rungs = tuple(table[engine.CELL + table_layout.INPUTS :][: len(self._cells)]) if self.has_banks else ()
            charging = by_charger and "th" in inputs and inputs.get("vm", 0.0) <= self._faults.figures["vchg"]
            key = (table[table_layout.FLAGS], rungs, faults, self._faults.masks(inputs), charging)
            kept.setdefault(key, Region(inputs, table, faults))
        return list(kept.values())

    def _start(self, inputs: Inputs) -> Table:
        table = self._blank[:]
        for name, value in inputs.items():
            table[INPUTS[name]] = engine.ZERO + round(value * 1e6)
        table[engine.MEAN] = table[engine.VINI]  # the inputs are steady
        engine_core.restart(table)
        engine_core.step(table, 0)
        return table


def _around(found: Iterable[float]) -> list[float]:
    """A millivolt to either side of each level, and then the levels themselves."""
    each = sorted({round(level, 5) for level in found})
    return [round(level + offset, 5) for offset in (0.001, -0.001, 0) for level in each]
