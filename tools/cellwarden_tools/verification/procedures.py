"""The measurements, family by family. Each yields (item, cell or None, measured values)."""

from collections.abc import Callable, Iterator
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools.tolerances import Limits, limits
from cellwarden_tools.verification.instruments import (
    Instruments,
    Watch,
    both_on,
    co_off,
    co_on,
    do_off,
    do_on,
)

Measurement = tuple[str, int | None, list[float | None]]
Measurements = Iterator[Measurement]
_OVERDRIVE = 0.2  # how far past a cell's level a timing step goes
_HIGHEST_CELL = 4.95


def rest_inputs(settings: Settings, cell: float) -> dict[str, Any]:
    inputs: dict[str, Any] = {"cells": cell, "vm": 0.0, "vini": 0.0}
    for name, level in settings.family.INPUTS.items():
        inputs |= {"th_ratio": level} if name == "th" else {name: "low" if name == "ctl" else level}
    return inputs


class Procedures:
    """One part on the bench. `cells` are those whose levels are measured."""

    def __init__(self, bench: Instruments, settings: Settings, cells: list[int]) -> None:
        self.bench, self.cells = bench, cells
        self.family: str = settings.family.NAME
        self.s = settings.values
        self.limits = limits(settings)
        self.sense: str = settings.family.SENSE
        self.vdd = bench.rest["cells"] * settings.cells
        self.load = {} if self.sense == "vm" else {"vm": self.vdd}  # holds a current trip

    def groups(self) -> dict[str, Callable[[], Measurements]]:
        """The groups of measurements that this part has, by name."""
        groups = {
            "overcharge": (self.overcharge, "vcu"),
            "overdischarge": (self.overdischarge, "vdl"),
            "balance": (self.balance, "vbu"),
            "current": (self.discharge_current, "vdiov1"),
            "charge_current": (self.charge_current, "vciov"),
            "temperature": (self.temperature, "rthch"),
            "zero_volt": (self.zero_volt, "zero_volt_charge"),
        }
        found = {name: procedure for name, (procedure, key) in groups.items() if key in self.s}
        return found | ({"control": self.control_pins} if self.family not in ("S-82A1A", "S-8244") else {})

    def overcharge(self) -> Measurements:
        # VCL is the release with a charger still attached, unless the part has only the other.
        vm = {"S-8245B/D": -0.005, "S-82A1A": 0.4 * (self.s["vcl"] == self.s["vcu"])}.get(self.family, 0.0)
        yield from self._cell_pair("vcu", "vcl", "tcu", True, co_off, lambda cell: co_on, vm)

    def overdischarge(self) -> Measurements:
        # A little above 0 V is neither a charger nor power-down.
        vm = {"S-82A1A": 0.01, "S-8245B/D": 0.1}.get(self.family, 0.0)
        yield from self._cell_pair("vdl", "vdu", "tdl", False, do_off, lambda cell: do_on, vm)

    def balance(self) -> Measurements:
        for item, cell, values in self._cell_pair(
            "vbu",
            "vbl",
            "tdet",
            True,
            lambda entry: bool(entry.balance),
            lambda cell: lambda e: cell not in e.balance,
            0,
        ):
            if item[0] == "v":
                yield item, cell, values

    def _cell_pair(
        self,
        detect: str,
        release: str,
        delay: str,
        high: bool,
        tripped: Watch,
        released: Callable[[int], Watch],
        vm: float,
    ) -> Measurements:
        """A detection level, its delay and its release level, on each cell in turn."""
        bench = self.bench
        chain = self.family == "S-8209A"
        delay = "tdet" if chain else delay
        beyond = min(self.s[detect] + _OVERDRIVE, _HIGHEST_CELL) if high else self.s[detect] - _OVERDRIVE
        first = f"cell{self.cells[0]}"
        timed = bench.delay({first: beyond}, tripped, self.limits[delay])
        yield delay, None, [timed]
        release_delay: float | None = 0.0
        if chain:
            release_delay = bench.delay(bench.rest, released(self.cells[0]), self.limits["trel"])
            yield "trel", None, [release_delay]
        bench.recover()
        for cell in self.cells:
            name = f"cell{cell}"
            bench.set(vm=vm if vm < 0.35 else 0)
            yield detect, cell, [bench.ramp(name, self.limits[detect], high, tripped, timed)]
            bench.set(vm=vm)
            level = bench.ramp(name, self.limits[release], not high, released(cell), release_delay)
            yield release, cell, [level]
            bench.recover()

    def discharge_current(self) -> Measurements:
        bench, sense = self.bench, self.sense
        keys = [key for key in ("vdiov1", "vdiov2", "vshort") if key in self.s]
        slower = 0.0
        for key in keys:
            delay = "t" + key[1:]
            level = self.limits[key]
            higher = [self.limits[other].min for other in keys if self.s[other] > self.s[key]]
            beyond = min([level.max + (level.max - level.typ) / 3] + [(level.max + low) / 2 for low in higher])
            timed = bench.delays(self.load | {sense: beyond}, do_off, self.limits[delay])
            yield delay, None, timed
            if key == keys[0]:
                bench.set(**self.load)
                yield key, None, [bench.ramp(sense, level, True, do_off, timed[0])]
                yield from self._current_release()
            else:
                # A higher level shows as a shorter delay.
                within = min((slower + self.s[delay]) / 2, 2 * self.limits[delay].max)
                yield key, None, [bench.search(sense, level, within, do_off, **self.load)]
            slower = self.s[delay]

    def _current_release(self) -> Measurements:
        bench = self.bench
        if "rriov" in self.s:
            bench.set(vini=0)
            bench.pause(0.01)
            share = Limits(*(ratio * self.vdd for ratio in self.limits["rriov"]))
            volts = bench.ramp("vm", share, False, do_on, 0.0)
            yield "rriov", None, [None if volts is None else volts / self.vdd]
        bench.recover()

    def charge_current(self) -> Measurements:
        bench, level = self.bench, self.limits["vciov"]
        charger = {"vm": -0.1}
        timed = bench.delays(charger | {"vini": level.min - 0.01}, co_off, self.limits["tciov"])
        yield "tciov", None, timed
        bench.set(**charger)
        yield "vciov", None, [bench.ramp("vini", level, False, co_off, timed[0])]
        bench.recover()

    def zero_volt(self) -> Measurements:
        bench = self.bench
        if self.s["zero_volt_charge"]:
            # With the cells at 0 V, the charger's voltage is minus VM.
            bench.set(cells=0, vm=0)
            bench.until(co_off, 0.05)
            bench.pause(0.01)
            _, typical, most = self.limits["v0cha"]
            volts = bench.ramp("vm", Limits(-most, -typical, -0.2 * most), False, co_on, 0.0)
            yield "v0cha", None, [None if volts is None else -volts]
            bench.recover()
            return
        for cell in self.cells:
            bench.set(vm=-1.0)
            yield "v0inh", cell, [bench.ramp(f"cell{cell}", self.limits["v0inh"], False, co_off, 0.0)]
            bench.recover()

    def control_pins(self) -> Measurements:
        bench, allowed = self.bench, self.limits
        if self.family == "S-8245B/D":
            yield "tctlc", None, bench.delays({"ctlc": 0}, co_off, allowed["tctlc"])
            yield "tctld", None, bench.delays({"ctld": 0}, do_off, allowed["tctld"])
            yield "tpsi", None, bench.delays({"psi": 0}, do_off, allowed["tpsi"])
        elif self.family == "S-8209A":
            for pin, off, on in (("ctlc", co_off, co_on), ("ctld", do_off, do_on)):
                yield "tdet_" + pin, None, [bench.delay({pin: 1}, off, allowed["tdet"])]
                yield "trel_" + pin, None, [bench.delay({pin: 0}, on, allowed["trel"])]
        else:
            bench.set(ctl="high")
            inhibits = bench.until(lambda entry: not (entry.co or entry.do), 0.01) is not None
            bench.set(ctl="middle")
            works = inhibits and bench.until(both_on, 0.01) is not None
            timed = bench.delay({"cell1": self.s["vcu"] + _OVERDRIVE}, co_off, allowed["tcu_test_mode"])
            yield "tcu_test_mode", None, [timed if works else None]
        bench.recover()

    def temperature(self) -> Measurements:
        """The ratio is sampled every 512 ms, so it is ramped by one step per sample."""
        bench, period = self.bench, 0.512
        for key, charging in (("rthch", True), ("rthcl", True), ("rthdh", False), ("rthdl", False)):
            level, hot = self.limits[key], key[-1] == "h"
            vm = -0.03 if charging else 0.0
            if key == "rthch":
                yield (
                    "tth",
                    None,
                    [bench.delay({"vm": vm, "th_ratio": level.max + 0.02}, co_off, self.limits["tth"])],
                )
                bench.recover()
                # With the ratio sampled already, the delay from the charger's arrival is the pure one.
                bench.set(th_ratio=level.max + 0.005)
                bench.pause(period)
                pure = bench.delay({"vm": vm}, co_off, self.limits["tth"])
                bench.recover()
                bench.set(th_ratio=level.max + 0.005)
                bench.pause(period)
                yield "vchg", None, [bench.ramp("vm", self.limits["vchg"], False, co_off, pure)]
                bench.recover()
            bench.set(vm=vm)
            yield key, None, [bench.ramp("th_ratio", level, hot, co_off, pure, dwell=period)]
            bench.recover()
