"""What an engineer does at the bench: step an input and time the outputs, or ramp it and note the level."""

from collections.abc import Callable
from typing import Any

from cellwarden import engine
from cellwarden.board.layout import TICK_US
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.datasheets.limits import Limits

Outputs = frozenset[str]
Apply = Callable[[float], None]
Restart = Callable[[], Protector] | None
FINE_STEP = 0.0001  # on exact inputs, a ramp stops this far to either side of the typical level, and on it
_PINS = {
    "co_off": engine.CO_OFF,
    "do_off": engine.DO_OFF,
    "pull_vdd": engine.PULL_VDD,
    "pull_vss": engine.PULL_VSS,
    "pso": engine.PSO,
    "fuse": engine.FUSE,
}
_GATES = frozenset({"co_off", "do_off"})
_FOLLOW_S = 0.003  # on a board, the other pins follow the gates within this


class Instruments:
    """Sources on the inputs and a scope on every output. The statuses are never looked at.

    `exact` says that the protector has no ADC and no tick. `cell` is the cell under test.
    `restart` gives a new device in place of one that a user's own rule has latched.
    """

    def __init__(self, device: Protector, rest: dict[str, Any], exact: bool, restart: Restart = None) -> None:
        self._restart = restart
        self.device, self.rest, self.exact = device, rest, exact
        self.cell = 1
        self.ignored: Outputs = frozenset()
        rig = getattr(device.runtime, "rig", None)
        self._unwired = frozenset({"pso"} - set(rig.board.outputs) if rig else ())

    def set(self, **inputs: Any) -> None:
        self.device.set(**{f"cell{self.cell}" if name == "cell" else name: value for name, value in inputs.items()})

    def outputs(self) -> Outputs:
        _, pins, bypassed = self.device.runtime.result
        seen = {name for name, bit in _PINS.items() if pins & bit}
        if bypassed:
            own = 1 << self.cell - 1
            others = (1 << self.device.settings.cells) - 1 - own
            seen.add({own: "bypass", others: "bypass_others"}.get(bypassed, "bypass_wrong_cells"))
        if self.device.settings.family.DRIVES_FUSE:
            seen.add("pin_" + self.device.output_level)
        return frozenset(seen)

    def shows(self, wanted: Outputs) -> bool:
        return (self.outputs() ^ wanted) <= self.ignored | self._unwired

    def until(self, wanted: Outputs, timeout: float, gates_alone: bool = False) -> float | None:
        """Seconds until the outputs are `wanted`, or None."""
        device = self.device
        start = device.runtime.now
        end = start + round(timeout * 1e6)
        while (self.outputs() ^ wanted) & _GATES - self.ignored if gates_alone else not self.shows(wanted):
            if device.runtime.now >= end:
                return None
            device.step(end - device.runtime.now)
        return max(device.runtime.changed_at - start, 0) / 1e6

    def recover(self) -> None:
        """Back to rest, by way of a charger and then a load, which between them release everything."""
        ignored, self.ignored = self.ignored, frozenset({"pin_low", "pin_high", "pin_open"})
        for vm, patience in ((0.0, 0.02), (-0.1, 0.02), (0.4, 10.0)):
            self.set(**self.rest | {"vm": vm})
            if self.until(frozenset(), patience) is not None:
                break
        else:
            self.device = self._restart() if self._restart else self.device
        self.ignored = ignored
        self.set(**self.rest)
        self.device.advance(0.006)

    def await_phase(self, share: float) -> None:
        """Run on to this share of the next tick."""
        self.device.advance_to((self.device.runtime.now // TICK_US + 1) * TICK_US + int(share * TICK_US))

    def delay(self, inputs: dict[str, Any], wanted: Outputs, timeout: float) -> float | None:
        """The time from a step until the gates move, or the other outputs if no gate is to."""
        gates_move = self._gates_move(wanted)
        self.set(**inputs)
        seconds = self.until(wanted, timeout, gates_move)
        return seconds if seconds is not None and self._rest_follows(wanted) else None

    def staircase(self, apply: Apply, limits: Limits, rising: bool, wanted: Outputs, dwell: float) -> float | None:
        """For exact inputs: the first step across the limits at which the outputs move, with a whole delay on each."""
        for level in _levels(limits, rising, 24):
            apply(level)
            if self.until(wanted, dwell) is not None:
                return level
        return None

    def ramp(
        self, apply: Apply, limits: Limits, rising: bool, wanted: Outputs, delay: float, sampled: float
    ) -> float | None:
        """Ramp across the limits without a halt. The level is the input's value one `delay` before the gates moved.

        An input that is `sampled` only so often gets one step for each sample.
        """
        start, end = _span(limits, rising)
        steps, dwell = (12, sampled) if sampled else (120, 0.003)
        gates_move, began = self._gates_move(wanted), self.device.runtime.now
        for step in range(steps + 1):
            apply(start + (end - start) * step / steps)
            if self.until(wanted, dwell, gates_move) is not None:
                break
        else:
            if self.until(wanted, 1.5 * delay + 0.02, gates_move) is None:
                return None
        step = int(((self.device.runtime.changed_at - began) / 1e6 - delay) / dwell + 1e-6)
        return start + (end - start) * min(max(step, 0), steps) / steps if self._rest_follows(wanted) else None

    def search(self, apply: Apply, limits: Limits, rising: bool, wanted: Outputs, within: float) -> float | None:
        """The smallest step from rest that moves the outputs `within` this time: a level known by its delay."""
        levels = _levels(limits, rising, 120)
        low, high, found = 0, len(levels), None
        while low < high:
            middle = (low + high) // 2
            apply(levels[middle])
            if self.until(wanted, within, gates_alone=True) is None:
                low = middle + 1
            else:
                high, found = middle, levels[middle] if self._rest_follows(wanted) else None
            self.recover()
        return found

    def _gates_move(self, wanted: Outputs) -> bool:
        return bool((self.outputs() ^ wanted) & _GATES - self.ignored)

    def _rest_follows(self, wanted: Outputs) -> bool:
        return self.until(wanted, 0 if self.exact else _FOLLOW_S) is not None


def _span(limits: Limits, rising: bool) -> tuple[float, float]:
    """From a little outside the limits to a little beyond them. A level that is limited to 0 starts there."""
    margin = (limits.max - limits.min) / 4
    low, high = limits.min - margin if limits.min else 0.0, limits.max + margin
    return (low, high) if rising else (high, low)


def _levels(limits: Limits, rising: bool, steps: int) -> list[float]:
    start, end = _span(limits, rising)
    coarse = [start + (end - start) * step / steps for step in range(steps + 1)]
    fine = [limits.typ - FINE_STEP, limits.typ, limits.typ + FINE_STEP]
    return sorted(fine + [level for level in coarse if abs(level - limits.typ) > 2 * FINE_STEP], reverse=not rising)
