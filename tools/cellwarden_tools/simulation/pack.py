"""Cells in series: an open-circuit curve, a resistance and one relaxation branch each."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import exp
from typing import Any

from cellwarden.settings import units
from cellwarden_tools.api.protector import Quantity
from cellwarden_tools.simulation import curve as curves

PerCell = Quantity | Sequence[Quantity]


def quantity(name: str, value: Any, unit: str, lowest: float, highest: float) -> float:
    try:
        number = units.parse(value, unit)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if not lowest <= number <= highest:
        raise ValueError(f"{name}: give {units.show(lowest, unit)} to {units.show(highest, unit)}, not {value!r}")
    return number


def per_cell(name: str, value: Any, cells: int, unit: str, lowest: float, highest: float) -> list[float]:
    values = list(value) if isinstance(value, list | tuple) else [value] * cells
    if len(values) != cells:
        raise ValueError(f"{name}: give one value, or {cells}: one for each cell")
    return [quantity(name, each, unit, lowest, highest) for each in values]


@dataclass
class Pack:
    """The cells and the protector's power stage. Each `PerCell` is one value for all, or a list."""

    curve: Any = "nmc"
    capacity_ah: PerCell = 2.9
    volts: PerCell | None = None  # at rest, at the start; or give `charge`
    charge: PerCell | None = None  # from 0 to 1; half full if neither is given
    r0: PerCell = "40mOhm"
    r1: PerCell = "20mOhm"
    tau: PerCell = "30s"
    shunt: Quantity = "5mOhm"
    fets: Quantity = "20mOhm"  # both together, when on
    bypass: Quantity = "51Ohm"
    wire: Quantity = 0.0  # each sense wire, which a bypass current shares
    pause_balancing: bool = True  # as the firmware does while it measures; a chip does not
    temp_c: Quantity = 25.0
    inductance: Quantity = "1uH"  # of all the wiring; only a board's circuit has any
    precharge: Quantity = "10Ohm"  # across the FETs while a spare output of that name is asserted
    terminals: str | None = None  # "shared", or "separate" for charge and discharge; else as in the part's datasheet
    secondary_output: str = "fuse"  # or "switch": what a part such as the S-8244 opens


class Cells:
    """The state of a `Pack`'s cells. Currents are positive on discharge."""

    def __init__(self, pack: Pack, count: int) -> None:
        try:
            self._curve = curves.load(pack.curve)
        except ValueError as error:
            raise ValueError(f"curve: {error}") from None
        self.count = count
        self.coulombs = [3600 * each for each in per_cell("capacity_ah", pack.capacity_ah, count, "Ah", 1e-6, 1e4)]
        self._r0 = per_cell("r0", pack.r0, count, "Ohm", 1e-5, 100)
        self._r1 = per_cell("r1", pack.r1, count, "Ohm", 0, 100)
        self._tau = per_cell("tau", pack.tau, count, "s", 1e-3, 1e6)
        self._wire = quantity("wire", pack.wire, "Ohm", 0, 100)
        self._bypass = quantity("bypass", pack.bypass, "Ohm", 1, 1e6) + 2 * self._wire
        if pack.volts is not None and pack.charge is not None:
            raise ValueError("volts: give this or charge, not both")
        self.charge = per_cell("charge", 0.5 if pack.charge is None else pack.charge, count, "", 0, 1)
        self._relaxing = [0.0] * count
        self.bypassed = 0  # a bit per cell
        self.bled = [0.0] * count  # coulombs through each bypass
        self._look_up()
        if pack.volts is not None:
            self.rest_at(pack.volts)

    def rest_at(self, volts: Any) -> None:
        self.charge = [self._curve.charge_at(each) for each in per_cell("volts", volts, self.count, "V", 0, 5)]
        self._relaxing = [0.0] * self.count
        self._look_up()

    def resting_volts(self) -> list[float]:
        return [round(volts, 4) for volts, _ in self._open]

    def source(self) -> tuple[float, float]:
        """The stack as one voltage behind one resistance."""
        volts = ohms = 0.0
        for cell, r0 in enumerate(self._r0):
            share = self._bypass / (self._bypass + r0) if self.bypassed >> cell & 1 else 1.0
            volts += self._behind_r0[cell] * share
            ohms += r0 * share
        return volts, ohms

    def equivalents(self) -> tuple[list[float], list[float]]:
        """Each cell as a voltage behind a resistance."""
        return self._behind_r0, self._r0

    def measured(self, cell: int, current: float, bypassed: int) -> float:
        """What the protector sees of a cell, through the sense wires, with these bypasses on."""
        volts = self._behind_r0[cell] - self._r0[cell] * current
        if bypassed:
            volts -= (self._r0[cell] + 2 * self._wire) * self._bleed(cell, current, bypassed)
            neighbours = [other for other in (cell - 1, cell + 1) if 0 <= other < self.count]
            volts += self._wire * sum(self._bleed(other, current, bypassed) for other in neighbours)
        return volts

    def fastest_drift(self, current: float) -> float:
        """How quickly any cell's voltage is moving, in volts per second."""
        fastest = 0.0
        for cell in range(self.count):
            own = current + self._bleed(cell, current, self.bypassed)
            relaxing = (self._r1[cell] * own - self._relaxing[cell]) / self._tau[cell]
            fastest = max(fastest, abs(own) * self._open[cell][1] / self.coulombs[cell] + abs(relaxing))
        return fastest

    def flow(self, current: float, seconds: float) -> None:
        for cell in range(self.count):
            bleed = self._bleed(cell, current, self.bypassed)
            self.bled[cell] += bleed * seconds
            self.charge[cell] -= (current + bleed) * seconds / self.coulombs[cell]
            settled = self._r1[cell] * (current + bleed)
            self._relaxing[cell] = settled + (self._relaxing[cell] - settled) * exp(-seconds / self._tau[cell])
        self._look_up()

    def _bleed(self, cell: int, current: float, bypassed: int) -> float:
        if not bypassed >> cell & 1:
            return 0.0
        return (self._behind_r0[cell] - self._r0[cell] * current) / (self._bypass + self._r0[cell])

    def _look_up(self) -> None:
        self._open = [self._curve.at(charge) for charge in self.charge]
        self._behind_r0 = [max(volts, 0) - lag for (volts, _), lag in zip(self._open, self._relaxing, strict=True)]
