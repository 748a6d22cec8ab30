"""Turn a recording's rows into a protector's inputs: integer millionths, at integer microseconds."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellwarden.families import thermistor
from cellwarden.settings import Settings
from cellwarden_tools.api import power_path
from cellwarden_tools.api.protector import CELL_LIMIT, PIN_LIMIT
from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings.recording import Chunk, Recording
from cellwarden_tools.recordings.values import CTL_WORDS, Floats

Integers = NDArray[np.int64]
Rows = dict[str, Integers]
_NOISE_SHARE = 0.001  # of the largest current: a tester at rest reads less than this
_NOISE_AMPERES = 0.01


class Feed:
    """Rows have `time`, each input that the file gives, and the current's `direction` and `drop` unless it gives VM."""

    def __init__(
        self, recording: Recording, settings: Settings, shunt: float | None, fets: float | None = None
    ) -> None:
        self.path = power_path.PowerPath.of(settings, shunt, fets)
        self.sensing_cautions = []
        if settings.family.SENSE == "vm":
            self.sensing_cautions = sensing_cautions(recording, settings.part, shunt, fets)
            shunt = fets or shunt
        self.recording, self.settings, self.shunt = recording, settings, shunt
        self.assumed = assumptions(recording, settings, shunt, fets)
        is_a_packs_range = recording.pack_cells and len(recording.cells) <= settings.cells  # its least and its most
        if len(recording.cells) not in (1, settings.cells) and not is_a_packs_range:
            raise UserError(f"--cells is {settings.cells}, but the file has {len(recording.cells)}: leave it out")
        roles = recording.roles
        self.gives_vm = "vm" in roles or "vmp" in roles
        summary = recording.summary()
        peak = max(summary["charge_max"] or 0, summary["discharge_max"] or 0)
        self._noise = 0.0 if recording.pin_trace else min(_NOISE_SHARE * peak, _NOISE_AMPERES)
        self.judges_current = "vini" in roles or ("current" in roles and shunt is not None)
        if settings.family.SENSE == "vm":
            self.judges_current |= self.gives_vm

    def rows(self, start: int = 0, end: int | None = None) -> Iterator[Rows]:
        """The rows in force from `start` to `end`. Of those with one time, only the last is given."""
        held: Rows | None = None
        for chunk in self.recording.chunks():
            rows = self.convert(chunk)
            if held:
                rows = {name: np.concatenate([held[name], values]) for name, values in rows.items()}
            times = rows["time"] = np.maximum(rows["time"], start)
            count = len(times) if end is None else int(np.searchsorted(times, end, "right"))
            held = {name: values[count - 1 : count] for name, values in rows.items()}
            lasting = np.flatnonzero(np.diff(times[:count]) > 0)
            if len(lasting) == count - 1 > 0:
                yield {name: values[: count - 1] for name, values in rows.items()}
            elif len(lasting):
                yield {name: values[lasting] for name, values in rows.items()}
            if count < len(times):
                break
        assert held
        yield held

    def sense(self, rows: Rows) -> Integers:
        """The input that the part senses its current on."""
        if self.settings.family.SENSE == "vm" and self.gives_vm:
            return rows["vm"]
        return rows["vini"]

    def vdd(self, rows: Rows) -> Integers:
        total: Integers = sum(rows[f"cell{cell + 1}"] for cell in range(self.settings.cells))  # type: ignore[assignment]
        return total

    def vm(self, rows: Rows, outputs: int) -> Integers:
        """VM in each row, if the protector's outputs were these."""
        if self.gives_vm:
            return rows["vm"]
        terms = np.array(
            [power_path.vm_terms(way, outputs) for way in (power_path.DISCHARGE, power_path.REST, power_path.CHARGE)]
        )
        ways = rows["direction"] + 1
        vm: Integers = terms[:, 2].take(ways)
        for factors, values in ((terms[:, 0], self.vdd(rows)), (terms[:, 1], rows["drop"])):
            if factors.any():
                vm += factors.take(ways) * values
        return vm

    def convert(self, chunk: Chunk) -> Rows:
        inputs = self.settings.family.INPUTS
        time = chunk["time"]

        def millionths(name: str, values: Floats, limit: float) -> Integers:
            if (beyond := np.abs(values) > limit).any():
                at = int(beyond.argmax())
                raise UserError(
                    f"{name} is {values[at]:.6g} at {time[at]:.6g} s, beyond ±{limit:g}: check its unit"
                    + (", and --shunt" if name == "vini" else " (see --column)")
                )
            return np.rint(values * 1e6).astype(np.int64)

        rows = {"time": np.rint(time * 1e6).astype(np.int64)}
        cells = [millionths(name, chunk[name], CELL_LIMIT) for name in self.recording.cells]
        rows |= {f"cell{cell + 1}": cells[cell % len(cells)] for cell in range(self.settings.cells)}
        flow = chunk.get("current", -chunk.get("vini", np.zeros(len(time))))
        rows["vini"] = millionths("vini", chunk.get("vini", -flow * (self.shunt or 0)), PIN_LIMIT)
        if "current" in chunk:
            rows["current"] = millionths("the current", flow, 1e6)
        if "vm" in chunk:
            rows["vm"] = millionths("vm", chunk["vm"], PIN_LIMIT)
        elif "vmp" in chunk:
            rows["vm"] = millionths("vmp", self.vdd(rows) / 1e6 - chunk["vmp"], PIN_LIMIT)
        else:
            rows["direction"] = (flow > self._noise).astype(np.int64) - (flow < -self._noise)
            amperes = flow if "current" in chunk else flow / self.path.sense_ohms
            drop = np.clip(-amperes * self.path.ohms, -PIN_LIMIT, PIN_LIMIT)
            if self.settings.family.SENSE == "vm":  # this is the sensed input itself, and 0 if it is not judged
                drop = rows["vini"] / 1e6
            rows["drop"] = millionths("the drop", drop, PIN_LIMIT)
        if "th" in inputs and ("temp" in chunk or "th_ratio" in chunk):
            ratio = chunk["th_ratio"] if "th_ratio" in chunk else ratios(chunk["temp"], self.settings.values)
            rows["th"] = millionths("th_ratio", ratio, 1.0)
        if "ctl" in chunk and "ctl" in inputs:
            levels = [self.settings.family.CTL_LEVELS[word] for word in CTL_WORDS]
            rows["ctl"] = millionths("ctl", np.interp(chunk["ctl"], list(CTL_WORDS.values()), levels), 1.0)
        return rows | {
            pin: millionths(pin, chunk[pin], 1.0) for pin in ("ctlc", "ctld", "psi") if pin in chunk and pin in inputs
        }


def assumptions(recording: Recording, settings: Settings, shunt: float | None, fets: float | None) -> list[str]:
    """What an inferred VM rests on that neither the file nor the user gave."""
    roles, assumed = set(recording.roles), power_path.PowerPath.of(settings, shunt, fets).assumed
    if roles & {"vm", "vmp"} or not roles & {"current", "vini"} or settings.family.SENSE != "vini" or not assumed:
        return []
    return [f"VM is inferred from the current, assuming {' and '.join(assumed)}"]


def sensing_cautions(recording: Recording, names: str, shunt: float | None, fets: float | None) -> list[str]:
    """What is missing to judge these parts or families, which sense their current across the FETs."""
    if fets or "current" not in recording.roles or {"vm", "vmp", "vini"} & set(recording.roles):
        return []
    meanwhile = "--shunt stands in for it" if shunt else "current protection is not judged"
    return [f"{names}: current is sensed across the FETs, so give their resistance with --fets; {meanwhile}"]


def ratios(celsius: Floats, values: dict[str, Any]) -> Floats:
    """`thermistor.ratio` for an array, through a table of tenths of a degree."""
    tenths = np.arange(np.floor(celsius.min() * 10), np.ceil(celsius.max() * 10) + 1) / 10
    return np.interp(celsius, tenths, [thermistor.ratio(float(point), values) for point in tenths])
