"""Carry out the procedures of a datasheet file. `docs/datasheets.md` says what each kind of step does."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.api.protector import Protector, cell_window
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.datasheets.limits import Limits, limits
from cellwarden_tools.verification.instruments import FINE_STEP, Instruments, Outputs, Restart

Step = Mapping[str, Any]
_CURRENT_LEVELS = ("vdiov1", "vdiov2", "vshort")
_SETTLING_S = 0.01
_TRUE = Limits(1, 1, 1)


@dataclass(frozen=True)
class Reading:
    """`value` is None if the outputs never came to be `expected`. `ideal` is the span that exact logic must give."""

    item: str
    cell: int | None
    limits: Limits
    value: float | None
    ideal: tuple[float, float]
    expected: Outputs
    seen: Outputs


class Procedures:
    """One part on the bench. `cells` are those whose levels are measured."""

    def __init__(
        self, expected: Settings, device: Protector, exact: bool, cells: list[int], restart: Restart = None
    ) -> None:
        self._sheet, self._limits = datasheets.with_procedures(expected), limits(expected)
        self._cells = cells
        self._delays: dict[str, float] = {}  # as measured, by item
        figures = self._figures = datasheets.figures(expected)
        rest = _resting_cell(figures)
        self._names = figures | {
            "rest": rest,
            "sense": expected.family.SENSE,
            "vdd": rest * figures["cells"],
            "has": figures.__contains__,
            "stated": (datasheets.keys_with_own_tolerances(expected) & figures.keys()).__contains__,
            "slowest": _slowest(expected),
            "acts": self._acts,
            "least": lambda key: self._limits[key].min,
            "most": lambda key: self._limits[key].max,
            "past": self._past,
        }
        pins = {"th_ratio": expected.family.INPUTS["th"]} if "th" in expected.family.INPUTS else {}
        pins |= datasheets.of(expected).get("pins", {})
        self._bench = Instruments(device, {"cells": rest, "vm": 0.0, "vini": 0.0} | pins, exact, restart)

    def run(self, groups: Collection[str]) -> Iterator[Reading]:
        bench = self._bench
        for procedure in self._sheet["procedures"]:
            if procedure["group"] not in groups or not self._applies(procedure):
                continue
            bench.ignored = frozenset(f"{self._sheet.get('always_ignore', '')} {procedure.get('ignore', '')}".split())
            for bench.cell in self._cells if procedure.get("each_cell") else self._cells[:1]:
                for phase in self._phases(procedure):
                    yield from self._best_of(procedure, phase)

    def _best_of(self, procedure: Step, phase: float) -> list[Reading]:
        """The readings on the first of its `one_of` inputs with which they are all inside their limits."""
        bench = self._bench
        for inputs in procedure.get("one_of", [""]):
            if not procedure.get("from_power_on"):  # such a procedure stands first in its file
                bench.recover()
                bench.await_phase(phase)
            if inputs:
                bench.set(**self._value(f"dict({inputs})"))
            cell = bench.cell if procedure.get("each_cell") else None
            readings = [each for step in filter(self._applies, procedure["steps"]) for each in self._step(step, cell)]
            if all(each.value is not None and each.limits.min <= each.value <= each.limits.max for each in readings):
                break
        return readings

    def _applies(self, step: Step) -> bool:
        return (self._bench.exact or not step.get("exact")) and bool(self._value(step.get("when", True)))

    def _phases(self, procedure: Step) -> list[float]:
        """On a board, a delay of a few ticks is measured at many phases of the tick."""
        if self._bench.exact or not procedure.get("every_phase"):
            return [0]
        typical = self._limits_of(procedure["steps"][0]["time"]).typ
        count = 25 if typical < 0.002 else 4 if typical < 0.02 else 1
        return [phase / count for phase in range(count)]

    def _step(self, step: Step, cell: int | None) -> Iterator[Reading]:
        bench = self._bench
        inputs = self._value(f"dict({step.get('set', '').format_map(self._names)})")
        wanted = frozenset(step.get("outputs", "").format_map(self._names).split())
        if "time" in step:
            item, allowed = step["time"], self._limits_of(step["time"])
            value, ideal = self._time(step, inputs, wanted)
        elif "ramp" in step or "search" in step:
            item = (step.get("ramp") or step["search"]).split()[-1]
            allowed = self._limits_of(item)
            value, ideal = self._level(step, inputs, wanted)
        else:
            if inputs:
                bench.set(**inputs)
            bench.device.advance(self._value(step.get("wait", _SETTLING_S)))
            if "check" not in step:
                return
            item, allowed, value, ideal = step["check"], _TRUE, float(bench.shows(wanted)), (1, 1)
        yield Reading(item, cell, allowed, value, ideal, wanted, bench.outputs())

    def _time(self, step: Step, inputs: dict[str, Any], wanted: Outputs) -> tuple[float | None, tuple[float, float]]:
        allowed = self._limits_of(step["time"])
        seconds = self._bench.delay(inputs, wanted, 2 * allowed.max + 0.01)
        if seconds is not None:
            self._delays[step["time"]] = seconds
            seconds -= self._value(step.get("less", 0))
        rounding = 0.6e-6  # the logic counts whole microseconds
        return seconds, (allowed.typ - rounding, allowed.typ + rounding + self._value(step.get("sampled", 0)))

    def _level(self, step: Step, inputs: dict[str, Any], wanted: Outputs) -> tuple[float | None, tuple[float, float]]:
        bench = self._bench
        name, relation, item = (step.get("ramp") or step["search"]).format_map(self._names).split()
        allowed, rising, scale = self._limits_of(item), relation[0] == ">", self._value(step.get("scale", 1))
        delay = self._limits_of(step["delay"]) if "delay" in step else Limits(0, 0, 0)

        def apply(level: float) -> None:
            bench.set(**(inputs if "search" in step else {}) | {name: level * scale})

        if "search" in step:
            value = bench.search(apply, allowed, rising, wanted, self._within(step.get("delay")))
        else:
            bench.set(**inputs)
            if bench.exact:
                dwell = self._value(step.get("dwell", delay.max + 0.003))
                value = bench.staircase(apply, allowed, rising, wanted, dwell)
            else:
                lag, sampled = self._delays.get(step.get("delay", ""), delay.typ), self._value(step.get("sampled", 0))
                value = bench.ramp(apply, allowed, rising, wanted, lag, sampled)
        if self._sheet.get("either_side_of_a_level"):
            return value, (allowed.typ - 1.5 * FINE_STEP, allowed.typ + 1.5 * FINE_STEP)
        # The level itself moves the outputs only if the relation includes it.
        ideal = allowed.typ + (0 if "=" in relation else FINE_STEP if rising else -FINE_STEP)
        return value, (ideal - FINE_STEP / 2, ideal + FINE_STEP / 2)

    def _within(self, delay: str | None) -> float:
        """A time that this current level's delay keeps, and the delay of the level below it does not."""
        if delay is None:
            return 0.0
        own = self._limits[delay]
        slower = [self._limits["t" + key[1:]].typ for key in _CURRENT_LEVELS if key in self._figures]
        return min([2 * own.max] + [(own.typ + other) / 2 for other in slower if other > own.typ])

    def _acts(self, key: str) -> bool:
        """Whether the part has this current level, and no lower one always trips before it or with it."""
        delays = [
            self._figures["t" + other[1:]]
            for other in _CURRENT_LEVELS
            if self._figures.get(other, 9) < self._figures.get(key, 0)
        ]
        return key in self._figures and all(self._figures["t" + key[1:]] < delay for delay in delays)

    def _past(self, key: str) -> float:
        """A step beyond this current level's limits that stays clear of the next level's."""
        level = self._limits[key]
        steps = [level.max + (level.max - level.typ) / 3]
        for higher in (self._limits[other] for other in _CURRENT_LEVELS if self._figures.get(other, 0) > level.typ):
            steps.append((level.max + higher.min) / 2 if level.max < higher.min else (level.typ + higher.typ) / 2)
        return min(steps)

    def _limits_of(self, item: str) -> Limits:
        return self._limits.get(item) or self._limits[item.split("_")[0]]

    def _value(self, formula: Any) -> Any:
        return datasheets.evaluate(formula, self._names)


def _slowest(settings: Settings) -> float:
    """Seconds in which any two of this part's delays have run out, one after the other."""
    rules = rules_of(settings)
    delays = [max(rule.delay, rule.release_delay) for rule in rules.latches]
    delays += [max(bank.delay, bank.release_delay) for bank in rules.banks]
    return 2 * max(delays, default=0) + float(settings.family.THERMISTOR_PERIOD) + _SETTLING_S


def _resting_cell(figures: datasheets.Figures) -> float:
    """The datasheet's own voltage, unless that is too near a release level of this part."""
    low, high = cell_window(figures)
    return float(figures["rest"] if low + 0.05 < figures["rest"] < high - 0.05 else round((low + high) / 2, 3))
