"""A protector to test against: set its inputs, let time pass, look at its gates."""

from collections.abc import Mapping
from typing import Any

from cellwarden import engine
from cellwarden.board import Board
from cellwarden.families import thermistor
from cellwarden.settings import Settings, units
from cellwarden_tools import runtimes
from cellwarden_tools.api import power_path
from cellwarden_tools.api.timeline import Listed, Timeline
from cellwarden_tools.datasheets import corners, limits
from cellwarden_tools.parts import own_family

Quantity = float | str  # a number in the base unit, or text such as "4250mV"
CELL_LIMIT, PIN_LIMIT = 10.0, 100.0  # volts, either way: what the engine's integers have room for
_PIN_LIMIT_MICROVOLTS = round(PIN_LIMIT * 1e6)
_RESTING_CELL = 3.5


def microseconds(duration: Quantity) -> int:
    seconds = units.parse(duration, "s")
    if seconds < 0:
        raise ValueError(f"time cannot go back: {duration!r}")
    return round(seconds * 1e6)


def cell_window(values: Mapping[str, Any]) -> tuple[float, float]:
    """The cell voltages between which everything releases."""
    upper = [values[key] for key in ("vcu", "vcl", "vbl") if key in values]
    return values.get("vdu", values.get("vdl", 1.0)), min(upper, default=4.5)


def resting_cell(settings: Settings) -> float:
    """A cell voltage at which nothing trips and everything releases."""
    low, high = cell_window(settings.values)
    return _RESTING_CELL if low < _RESTING_CELL < high else round((low + high) / 2, 4)


class Protector:
    """One protection IC, started with healthy cells and no current unless `initial` says otherwise.

    `on` names the runtime. `shunt` lets `set` take a current, and `fets` is the resistance of both FETs.
    `corner` moves every limit to one end of its tolerance at the temperature `ambient`. Other keywords override
    the part's settings, as in `Protector("S-82A1AAB", vcu="4.3V")`. `family` is the path of a user's own.
    Bad input raises ValueError.
    """

    def __init__(
        self,
        part: str | Settings | None = None,
        cells: int | None = None,
        *,
        on: str | runtimes.Runtime = "cpython",
        board: Board | None = None,
        shunt: Quantity | None = None,
        initial: Mapping[str, Any] | None = None,
        fets: Quantity | None = None,
        corner: str = "typical",
        ambient: Quantity = limits.ROOM_C,
        family: own_family.Family = None,
        _applied: tuple[dict[str, int], int | None] | None = None,
        **overrides: Any,
    ) -> None:
        if isinstance(part, Settings) and (cells or overrides or family):
            raise ValueError("cells and overrides belong inside the Settings, and so does a family")
        self.shunt, fet_ohms = _ohms("shunt", shunt), _ohms("fets", fets)
        if isinstance(part, Settings):
            typical = part
        else:
            typical = own_family.settings(part, cells, overrides, family, self.shunt, fet_ohms or self.shunt)
        degrees = limits.celsius(ambient)
        self.settings = settings = corners.at_corner(typical, corner, degrees)
        self.warnings = typical.warnings + ([] if degrees == limits.ROOM_C else limits.cautions(typical, degrees))
        self.warnings += corners.left_typical_on_a_board(settings) if on == "rp2040" else []
        self._path = power_path.PowerPath.of(settings, self.shunt, fet_ohms)
        if settings.family.SENSE == "vm":
            if self.shunt and not fet_ohms:
                self.warnings.append(f"the {settings.part} has no shunt, so shunt= is taken as fets=, both FETs' ohms")
            self.shunt = fet_ohms or self.shunt
        self.timeline = Timeline(settings.family.STATUSES, settings.family.SPARE_OUTPUTS)
        self.cell_names = [f"cell{cell + 1}" for cell in range(settings.cells)]
        self._inputs = {"vini": 0, "vm": 0} | {name: round(v * 1e6) for name, v in settings.family.INPUTS.items()}
        self._inputs |= dict.fromkeys(self.cell_names, round(resting_cell(settings) * 1e6))
        self._direction: int | None = power_path.REST  # None while VM is given
        first, direction = _applied or self._read(initial or {})
        self._drop = 0
        self._take(first, direction)
        self._inputs["vm"] = self._vm(power_path.outputs_at_power_on(settings))
        self.runtime = runtimes.start(on, settings, board) if isinstance(on, str) else on
        self.runtime.set(self._inputs)
        self._settle()

    @classmethod
    def from_inputs(
        cls, settings: Settings, on: str | runtimes.Runtime, inputs: dict[str, int], direction: int | None
    ) -> "Protector":
        """Start on inputs in the form that `apply` takes."""
        return cls(settings, on=on, _applied=(inputs, direction))

    def __enter__(self) -> "Protector":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        gates = f"CO {'on' if self.co else 'off'}, DO {'on' if self.do else 'off'}"
        return f"<{self.settings.part} at {self.time} s: {', '.join(self.status) or 'normal'}; {gates}>"

    @property
    def time(self) -> float:
        """Seconds since the start."""
        return self.runtime.now / 1e6

    @property
    def co(self) -> bool:
        """Whether charging is allowed."""
        return self.timeline[-1].co

    @property
    def do(self) -> bool:
        """Whether discharging is allowed."""
        return self.timeline[-1].do

    @property
    def status(self) -> list[str]:
        """The active protections; empty when normal."""
        return Listed(self.timeline[-1].status)

    @property
    def balance(self) -> list[int]:
        """The bypassed cells, counted from 1."""
        return Listed(self.timeline[-1].balance)

    @property
    def spare(self) -> list[str]:
        """The spare outputs that are asserted."""
        return Listed(self.timeline[-1].spare or ())

    @property
    def inputs(self) -> dict[str, float]:
        """Every input as it stands, in volts or as a ratio."""
        return {name: value / 1e6 for name, value in self._inputs.items()}

    @property
    def vm(self) -> float:
        """VM in volts, whether given or inferred."""
        return self._inputs["vm"] / 1e6

    @property
    def assumed(self) -> list[str]:
        """The resistances that were not given, and that an inferred VM rests on."""
        return list(self._path.assumed)

    @property
    def vm_pull(self) -> str | None:
        """Where a resistor pulls VM: "vdd", "vss" or None."""
        outputs = self.runtime.result[1]
        return "vdd" if outputs & engine.PULL_VDD else "vss" if outputs & engine.PULL_VSS else None

    @property
    def pso(self) -> bool:
        """The S-8245's power-save output."""
        return bool(self.runtime.result[1] & engine.PSO)

    @property
    def output_level(self) -> str:
        """The S-8244's output pin: "low", "high" or "open"."""
        if "output" not in self.settings.values:
            raise ValueError("only a part that blows a fuse has output types")
        return str(self.settings.family.OUTPUTS[self.settings.values["output"]]["overcharge" in self.status])

    def set(self, **inputs: Any) -> None:
        """Change inputs now: `cell1`..., `cells`, `vini` or `current`, `vm` or `vmp`, `temp_c` or
        `th_ratio`, `ctlc`, `ctld`, `psi`, `ctl`.

        VM follows the current and the FETs until you set it; `vm=None` hands it back.
        """
        self.apply(*self._read(inputs))

    def apply(self, inputs: Mapping[str, int], direction: int | None) -> None:
        """`set` without its checks, in millionths. `direction` is the current's, or None if VM is given.

        `drop`, across the shunt and the FETs, follows `vini` unless it is among the inputs too.
        """
        inputs = self._take(inputs, direction)
        self._inputs["vm"] = vm = self._vm(self.runtime.result[1])
        self.runtime.set({**inputs, "vm": vm})
        self._settle()

    def advance(self, duration: Quantity) -> None:
        """Let this much time pass."""
        self.advance_to(self.runtime.now + microseconds(duration))

    def advance_to(self, end: int) -> None:
        """Run until `end` microseconds after the start."""
        while self.runtime.now < end:
            self.step(end - self.runtime.now)

    def wait(self, timeout: Quantity) -> float | None:
        """Run until the timeline gains an entry. Returns the seconds that took, or None after `timeout`."""
        start, seen = self.runtime.now, self.timeline[-1]
        end = start + microseconds(timeout)
        while self.runtime.now < end and self.timeline[-1] is seen:
            self.step(end - self.runtime.now)
        return None if self.timeline[-1] is seen else round(self.timeline[-1].t - start / 1e6, 6)

    def step(self, longest: int) -> None:
        """Run for up to `longest` microseconds, stopping at the first change of any output."""
        before = self.runtime.result
        self.runtime.advance(longest)
        if self.runtime.result != before:
            self._settle()

    def close(self) -> None:
        self.runtime.close()

    def _take(self, inputs: Mapping[str, int], direction: int | None) -> dict[str, int]:
        """Note new inputs, and give those that are pins."""
        pins = dict(inputs)
        if "vini" in pins:
            self._drop = round(pins["vini"] * self._path.ohms / self._path.sense_ohms)
        self._drop = max(min(pins.pop("drop", self._drop), _PIN_LIMIT_MICROVOLTS), -_PIN_LIMIT_MICROVOLTS)
        self._inputs.update(pins)
        self._direction = direction
        return pins

    def _vm(self, outputs: int) -> int:
        if self._direction is None:
            return self._inputs["vm"]
        share, dropped, offset = power_path.vm_terms(self._direction, outputs)
        vdd = sum(self._inputs[name] for name in self.cell_names) if share else 0
        return vdd + dropped * self._drop + offset

    def _settle(self) -> None:
        """Record the state, and let an inferred VM answer to it."""
        for _ in range(8):
            result = self.runtime.result
            if not self.timeline or result != self._noted:
                self._noted: tuple[int, int, int] = result
                self.timeline.note(self.runtime.changed_at, result, getattr(self.runtime, "cause", ""))
            vm = self._vm(result[1])
            if vm == self._inputs["vm"]:
                return
            self._inputs["vm"] = vm
            self.runtime.set({"vm": vm})
        raise ValueError("VM and the gates chase each other: give the rule that watches VM a delay")

    def _read(self, given: Mapping[str, Any]) -> tuple[dict[str, int], int | None]:
        """Check a user's inputs. Returns them in millionths, and the current's direction."""
        values: dict[str, float] = {}
        for name in sorted(given, key=lambda name: (name != "cells", name)):  # single cells win
            try:
                values |= self._read_one(name, given[name], values)
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        inputs = {name: round(value * 1e6) for name, value in values.items()}
        handed_back = any(name in given and given[name] is None for name in ("vm", "vmp"))
        if "vm" in inputs or (self._direction is None and not handed_back):
            return inputs, None
        sense = inputs.get("vini", self._inputs["vini"])
        return inputs, (sense < 0) - (sense > 0)

    def _read_one(self, name: str, value: Any, earlier: Mapping[str, float]) -> dict[str, float]:
        family = self.settings.family
        if name == "cells":
            each = list(value) if isinstance(value, list | tuple) else [value] * len(self.cell_names)
            if len(each) != len(self.cell_names):
                raise ValueError(f"give one voltage or {len(self.cell_names)}")
            return {cell: _volts(volts, CELL_LIMIT) for cell, volts in zip(self.cell_names, each, strict=True)}
        if name in self.cell_names:
            return {name: _volts(value, CELL_LIMIT)}
        if name in ("vm", "vmp") and value is None:
            return {}
        if name in ("vini", "vm"):
            return {name: _volts(value, PIN_LIMIT)}
        if name == "vmp":
            vdd = sum(earlier.get(cell, self._inputs[cell] / 1e6) for cell in self.cell_names)
            return {"vm": vdd - _volts(value, PIN_LIMIT)}
        if name == "current":
            if self.shunt is None:
                raise ValueError("it needs the protector's " + ("fets=" if family.SENSE == "vm" else "shunt="))
            return {"vini": _volts(-units.parse(value, "A") * self.shunt, PIN_LIMIT)}
        if name == "temp_c" and "th" in family.INPUTS:
            return {"th": thermistor.ratio(units.parse(value, "C"), self.settings.values)}
        if name == "th_ratio" and "th" in family.INPUTS:
            if not 0 <= (ratio := units.parse(value, "")) <= 1:
                raise ValueError("give a ratio from 0 to 1")
            return {"th": ratio}
        if name == "ctl" and name in family.INPUTS:
            if value not in tuple(family.CTL_LEVELS):
                raise ValueError("give low, middle, high or open")
            return {name: family.CTL_LEVELS[value]}
        if name in ("ctlc", "ctld", "psi") and name in family.INPUTS:
            if value not in (0, 1):
                raise ValueError("give 0 or 1")
            return {name: value}
        raise ValueError(f"the {self.settings.part}, with {len(self.cell_names)} cells, has no such input")


def _ohms(name: str, value: Quantity | None) -> float | None:
    try:
        ohms = None if value is None else units.parse(value, "Ohm")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if ohms is not None and ohms <= 0:
        raise ValueError(f"{name}: it must be above 0")
    return ohms


def _volts(value: Any, limit: float) -> float:
    volts = units.parse(value, "V")
    if abs(volts) > limit:
        raise ValueError(f"{volts:g} V is beyond ±{limit:g} V")
    return volts
