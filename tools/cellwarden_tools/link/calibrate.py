"""Two-point calibration of a running board against a multimeter."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, Protocol

from cellwarden.board import store
from cellwarden.settings import units
from cellwarden_tools.errors import UserError
from cellwarden_tools.link.connection import LinkLost

_LEAST_SPAN_COUNTS = 250
_LARGEST_SPREAD_COUNTS = 12
_LARGEST_OFFSET_COUNTS = 40
_LOAD = "from cellwarden.repl import load\ncalibrating = load('repl.calibrating')\n"
_DESCRIBE = _LOAD + "result = calibrating.channels()"
_MEASURE = _LOAD + "result = calibrating.nominal(name, channel)"
# The thermistor is read only every 512 ms. So wait for a fresh sample, and then for another to compare it with.
_MEASURE_THERMISTOR = f"""{_LOAD}
import time
seen = []
for pause in (530, 400):
    time.sleep_ms(pause)
    seen.append(calibrating.nominal(name, channel)["volts"])
result = {{"volts": sum(seen) / 2, "spread": max(seen) - min(seen)}}
"""
_SERIES_RESISTOR = "import cellwarden\nresult = cellwarden.configure().settings.get('rth', 10e3)"
_RESISTOR_SHARES = (3.3, 0.33)  # of the series resistor: with the usual thermistor, they read as -3 and 58 C
# The first point waits in the board's memory, so that a script can give the two in separate calls.
_SWAP_POINTS = _LOAD + "result, calibrating.first_points = calibrating.first_points, points"
_STORE = """
import cellwarden
calibration = dict(cellwarden.configure().calibration, **fresh)
cellwarden.configure(calibration=calibration)
cellwarden.save()
"""


class Runner(Protocol):
    def run(self, source: str, **values: Any) -> Any: ...


Point = list[float]  # what the board read, and what the multimeter did


class Calibration:
    def __init__(self, link: Runner) -> None:
        self._link = link
        self.channels: dict[str, dict[str, float]] = link.run(_DESCRIBE)

    def usual_channels(self) -> list[str]:
        cells = sorted((name for name in self.channels if name.startswith("cell")), key=lambda name: int(name[4:]))
        return cells + [name for name in ("vini", "vm", "th") if name in self.channels]

    def measure(self, name: str, answer: str) -> Point:
        """Read a channel now, while the multimeter shows `answer`. Refuses an implausible pair."""
        if name not in self.channels:
            raise UserError(f"{name}: the board measures {', '.join(sorted(self.channels)) or 'nothing'}")
        try:
            true = self._ratio(answer) if name == "th" else units.parse(answer, "V")
        except ValueError as error:
            raise UserError(f"{name}: {error}") from None
        seen = self._link.run(_MEASURE_THERMISTOR if name == "th" else _MEASURE, name=name, channel=self.channels[name])
        count = self.channels[name]["volts_per_count"]
        if seen["spread"] > _LARGEST_SPREAD_COUNTS * count:
            moved = f"{seen['spread']:.4f}" if name == "th" else f"{seen['spread'] * 1000:.1f} mV"
            raise UserError(f"{name} moved by {moved} while it was read: steady the source")
        if abs(true - seen["volts"]) > 0.1 * abs(seen["volts"]) + 100 * count:
            raise UserError(
                f"{name}: the board reads {seen['volts']:.4f}, too far from {true:g}: check the probes and the unit"
            )
        return [seen["volts"], true]

    @cached_property
    def _series_ohms(self) -> float:
        return float(self._link.run(_SERIES_RESISTOR))

    def _ratio(self, answer: str) -> float:
        """The divider's ratio with this resistor in the thermistor's place. A bare number below 1 is that ratio."""
        with suppress(ValueError):
            if (ratio := units.parse(answer, "")) < 1:
                return ratio
        return self._series_ohms / (self._series_ohms + abs(units.parse(answer, "Ohm")))

    def _question(self, name: str, point: int) -> str:
        """No multimeter can follow the thermistor's divider, which is powered for only 1 ms at a time."""
        if name != "th":
            volts = suggested_points(name, self.channels[name])[point]
            return f"{name}: apply about {volts:g} V, then type what the multimeter shows"
        ohms = _RESISTOR_SHARES[point] * self._series_ohms
        return (
            f"th: measure a resistor of about {units.show(ohms, 'Ohm')}, fit it in place of the thermistor, "
            f"then type what it measured, as in {ohms * 0.99 / 1000:.3g}k"
        )

    def solve(self, name: str, first: Point, second: Point) -> list[float]:
        """The [gain, offset] through two points."""
        least = _LEAST_SPAN_COUNTS * self.channels[name]["volts_per_count"]
        if abs(second[0] - first[0]) < least:
            apart = units.show(round(least, 3), "" if name == "th" else "V")
            raise UserError(f"{name}: the two points must be at least {apart} apart")
        gain = (second[1] - first[1]) / (second[0] - first[0])
        pair = [round(gain, 6), round(first[1] - gain * first[0], 6)]
        try:
            store.check_calibration({name: pair}, self.channels)
        except ValueError as error:
            raise UserError(f"{error}: check both readings") from None
        return pair

    def store(self, fresh: dict[str, list[float]]) -> None:
        """Add these to the board's calibration, and save it."""
        self._link.run(_STORE, fresh=fresh)

    def zero_current(self) -> dict[str, list[float]]:
        """Take what VINI reads now for no current, keep its gain, and store that."""
        volts, largest = self.measure("vini", "0")[0], _LARGEST_OFFSET_COUNTS * self.channels["vini"]["volts_per_count"]
        if abs(volts) > largest:
            raise UserError(
                f"vini reads {volts * 1000:.1f} mV, too much for an offset: disconnect the load and charger"
            )
        gain = self._link.run("import cellwarden\nresult = cellwarden.configure().calibration").get("vini", [1.0])[0]
        self.store(done := {"vini": [gain, round(-gain * volts, 6)]})
        return done

    def give_points(self, answers: dict[str, str]) -> tuple[dict[str, list[float]], list[str]]:
        """One scripted step. Returns the channels that now have both points, stored, and those that wait."""
        points = {name: self.measure(name, answer) for name, answer in answers.items()}
        waiting = self._link.run(_SWAP_POINTS, points={})  # a refusal below starts the pair afresh
        done = {name: self.solve(name, waiting.pop(name), point) for name, point in points.items() if name in waiting}
        waiting |= {name: point for name, point in points.items() if name not in done}
        self._link.run(_SWAP_POINTS, points=waiting)
        if done:
            self.store(done)
        return done, sorted(waiting)

    def guide(self, names: list[str], ask: Callable[[str], str], say: Callable[[str], None]) -> dict[str, list[float]]:
        """Ask for each channel's two points, again after an implausible answer. An empty answer skips."""
        done = {}
        for name in names:
            first = None
            while name not in done:
                if not (answer := ask(self._question(name, first is not None)).strip()):
                    break
                try:
                    point = self.measure(name, answer)
                    if first:
                        done[name] = self.solve(name, first, point)
                    first = point
                except LinkLost:
                    raise
                except UserError as error:
                    say(str(error))
            if name == "th":
                say("Put the thermistor back.")
        if done:
            self.store(done)
        return done


def suggested_points(name: str, channel: dict[str, float]) -> tuple[float, float]:
    """Two values that bracket the levels which the channel must get right."""
    if name.startswith("cell"):
        return 2.8, 4.3
    if name == "th":
        return 0.25, 0.7
    low, counts = (3.0, 3000) if name == "vm_coarse" else (0.0, 600 if name == "vini" else 1000)
    return low, float(f"{counts * channel['volts_per_count']:.1g}")
