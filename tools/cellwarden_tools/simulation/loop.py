"""Step a protector and a pack together."""

from array import array
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

from cellwarden import engine
from cellwarden.board import Board
from cellwarden.families import thermistor
from cellwarden.settings import Settings
from cellwarden_tools import runtimes
from cellwarden_tools.api import power_path
from cellwarden_tools.api.protector import Protector, Quantity, microseconds
from cellwarden_tools.datasheets import corners, limits
from cellwarden_tools.parts import own_family
from cellwarden_tools.simulation.pack import Cells, Pack, quantity
from cellwarden_tools.simulation.secondary import Secondary
from cellwarden_tools.simulation.stage import CAPACITOR_ESR, Outside, Solution, Stage, body_diode

_VOLTS_PER_STEP = 0.001  # at the default step of one second
_RESTING_AMPERES, _RESTING_VOLTS_PER_STEP, _LONGEST_REST = 1e-3, 2e-5, 86400  # a resting pack takes longer steps
_STEP_GROWTH = 0.08  # with a capacitor, a step is this share of the time since the last event
_MOST_ENTRIES = 100_000
_CYCLING = 3  # trips of one kind with nothing changed outside
_PINS = ("ctl", "ctlc", "ctld", "psi")
BOARD_KEYS = ("adapter", "button", "open_wires")


class Simulation:
    """A protector on a pack. Give a part's name or `Settings` to start one on it, or a `Protector`.

    `step` is the longest time step while a current flows; the steps shrink by themselves where voltages move quickly.
    `secondary` is a second part on the same cells, which opens a fuse or a switch. `corner`, `ambient` and `family` are
    `Protector`'s.
    """

    def __init__(
        self,
        protector: Protector | Settings | str | None = None,
        pack: Pack | None = None,
        *,
        on: str | runtimes.Runtime = "cpython",
        board: Board | None = None,
        step: Quantity = 1.0,
        secondary: Settings | str | None = None,
        corner: str = "typical",
        ambient: Quantity = limits.ROOM_C,
        family: own_family.Family = None,
    ) -> None:
        pack = pack or Pack()
        own = own_family.load(family)
        given = (
            protector
            if isinstance(protector, Protector | Settings)
            else own_family.settings(protector, None, None, own)
        )
        degrees = limits.celsius(ambient)
        if isinstance(given, Protector) and (corner, degrees) != ("typical", limits.ROOM_C):
            raise ValueError("corner and ambient belong inside the Protector")
        settings = given.settings if isinstance(given, Protector) else corners.at_corner(given, corner, degrees)
        self.settings = settings
        self.cells = Cells(pack, settings.cells)
        shunt = quantity("shunt", pack.shunt, "Ohm", 1e-5, 10)
        fets = quantity("fets", pack.fets, "Ohm", 1e-5, 10)
        precharge = quantity("precharge", pack.precharge, "Ohm", 0.01, 1e6)
        self._stage = Stage(settings, shunt, fets, precharge, pack.terminals)
        if pack.secondary_output not in ("fuse", "switch"):
            raise ValueError(f'secondary_output: give "fuse" or "switch", not {pack.secondary_output!r}')
        self.has_fuse = pack.secondary_output == "fuse"
        self._secondary_was_on = True
        self.shunt = self._stage.shunt or fets  # what the current is sensed across
        self._step = quantity("step", step, "s", 1e-4, 60)
        if not isinstance(pack.pause_balancing, bool):
            raise ValueError("pause_balancing: give true or false")
        self._pauses = pack.pause_balancing
        self._load, self._charger = Outside(), Outside().charger
        self._farads = self._capacitor_volts = 0.0
        self._lag = float("inf")  # the capacitor as a resistance, over the coming step
        self._resting_step = 0.0  # microseconds; 0 while a current flows
        self._answered = (0, 0)  # the outputs and bypasses that the pack last saw
        self.fuse_blown_at: float | None = None  # seconds; the pack is open from then on
        self._since_event = self._entries_at_change = 0
        self._cycling: dict[str, None] = {}
        self._diode_amperes: dict[tuple[bool, bool], float] = {}  # the most with just one gate on, by CO and DO
        starts_off = power_path.outputs_at_power_on(settings)
        self._solution = Solution(0.0, self.cells.source()[0] if starts_off else 0.0, 0.0)
        self.delivered = 0.0  # coulombs out of the pack's terminals
        self.cells_start = self.cells.resting_volts()
        names = [f"cell{cell + 1}" for cell in range(settings.cells)]
        self.samples = {name: array("d") for name in ("time", *names, "current", "vini", "vm")}

        inputs = self._inputs() | self._thermistor(pack.temp_c)
        self._secondary = None if secondary is None else Secondary(secondary, inputs, corner, degrees, own)
        self._cautions = [] if isinstance(given, Protector) else limits.cautions(given, degrees)
        if self._secondary:
            second = self._secondary.settings
            self._cautions += ["secondary: " + text for text in second.warnings + limits.cautions(second, degrees)]
        if isinstance(given, Protector):
            self.protector = given
            given.apply(inputs, None)
        else:
            self.protector = self._start(on, board, inputs)
        if rig := getattr(self.protector.runtime, "rig", None):
            rig.on_bypass.append(lambda: self._follow_bypass_pins(rig))

    def __enter__(self) -> "Simulation":
        return self

    def __exit__(self, *_: object) -> None:
        self.protector.close()

    @property
    def current(self) -> float:
        """Amperes, positive on charge."""
        return 0.0 - self._solution.current

    @property
    def secondary(self) -> Protector | None:
        return self._secondary.protector if self._secondary else None

    @property
    def warnings(self) -> list[str]:
        self._note_cycling()
        reasons = {"overdischarge": "the cell rebounds past VDU once the load is cut, and no power-down holds DO off"}
        heat = [note for gates, amperes in self._diode_amperes.items() for note in body_diode(*gates, amperes)]
        return (
            self._cautions
            + [f"up to {note}: its heat is not simulated" for note in heat]
            + [
                f"{name} trips again and again: {reasons.get(name, 'it releases with its cause still there')}"
                for name in self._cycling
            ]
        )

    def set(self, **changes: Any) -> None:
        """Change the world now: `load` ("2A", "10Ohm", "5W", "short" or "none"), `capacitor` (connected
        empty), `charger` ({"volts": 4.2, "amps": 1} or "none"), `temp_c`, `volts`, or a control pin.
        """
        self._note_cycling()
        for name, value in changes.items():
            absent = value in (None, "none")
            if name == "load":
                self._load = Outside() if absent else _load(value)
            elif name == "capacitor":
                self._farads = 0.0 if absent else quantity(name, value, "F", 1e-9, 1e3)
                self._capacitor_volts = 0.0
            elif name == "charger":
                self._charger = None if absent else _charger(value)
            elif name == "volts":
                self.cells.rest_at(value)
            elif name == "temp_c":
                self.protector.apply(self._thermistor(value), None)
            elif name in BOARD_KEYS:
                self._set_on_board(name, value)
            elif name in _PINS:
                self.protector.set(**{name: value})
            else:
                raise ValueError(
                    f"{name}: give load, capacitor, charger, temp_c, volts or {', '.join(_PINS + BOARD_KEYS)}"
                )
        self._since_event = 0
        self._entries_at_change = len(self.protector.timeline)
        self._respond()

    def advance(self, duration: Quantity) -> None:
        self.advance_to(self.protector.runtime.now + microseconds(duration))

    def wait(self, timeout: Quantity) -> float | None:
        """Run until the protector's timeline gains an entry. Gives the seconds that took, or None after `timeout`."""
        timeline, began = self.protector.timeline, self.protector.runtime.now
        seen = timeline[-1]
        self.advance_to(began + microseconds(timeout), until=lambda: timeline[-1] is not seen)
        return None if timeline[-1] is seen else round(timeline[-1].t - began / 1e6, 6)

    def advance_to(
        self, end: int, progress: Callable[[int], None] = lambda now: None, until: Callable[[], bool] = lambda: False
    ) -> None:
        """Run until `end` microseconds after the start, or sooner if `until` says so."""
        protector, runtime = self.protector, self.protector.runtime
        planned = self._respond()
        while runtime.now < end and not until():
            began = runtime.now
            protector.step(min(planned, end - began))
            if self.secondary:
                self.secondary.advance_to(self.secondary.runtime.now + runtime.now - began)
            self._flow((runtime.now - began) / 1e6)
            self._since_event += runtime.now - began
            planned = self._respond()
            progress(runtime.now)
            if len(protector.timeline) > _MOST_ENTRIES:
                raise ValueError(
                    f"the protector changed state {_MOST_ENTRIES} times by {protector.time} s: shorten the run"
                )

    def forget_the_past(self) -> None:
        """Keep only the last sample and the last state, so that a run without end needs no more and more memory."""
        self._note_cycling()
        records: list[Any] = [*self.samples.values(), self.protector.timeline, self.protector.timeline.outputs]
        for record in records:
            del record[:-1]
        self._entries_at_change = 1

    def _start(self, on: Any, board: Board | None, inputs: dict[str, int]) -> Protector:
        runtime = runtimes.start(on, self.settings, board) if isinstance(on, str) else on
        return Protector.from_inputs(self.settings, runtime, inputs, None)

    def _set_on_board(self, name: str, value: Any) -> None:
        """These act only on a board's circuit."""
        if name == "button" and not isinstance(value, bool):
            raise ValueError("button: give true to press it, or false")
        if name == "open_wires" and not (isinstance(value, list) and all(isinstance(wire, str) for wire in value)):
            raise ValueError('open_wires: give a list such as ["tap1"] or ["sense_plug"], or [] to mend them')
        if name == "adapter" and value != "none":
            quantity(name, value, "V", 0, 30)

    def _respond(self) -> int:
        """Let the pack answer the FETs, and the protector the pack. Returns the next step's length."""
        runtime = self.protector.runtime
        secondary_is_on = not self.secondary or self.secondary.co
        for _ in range(8):
            _, outputs, self.cells.bypassed = result = runtime.result
            if (outputs, self.cells.bypassed) != self._answered:
                self._answered = (outputs, self.cells.bypassed)
                self._since_event = 0
            if self.has_fuse and self.fuse_blown_at is None and (outputs & engine.FUSE or not secondary_is_on):
                self.fuse_blown_at = self.protector.time
            longest = self._step * 1e6
            if self._farads:
                longest = min(
                    max(longest, self._resting_step), 1 + self._since_event * _STEP_GROWTH * min(self._step, 1)
                )
            self._lag = CAPACITOR_ESR + longest / 1e6 / self._farads if self._farads else float("inf")
            outside = Outside(
                self._load.conductance + 1 / self._lag,
                self._load.amperes,
                self._capacitor_volts / self._lag,
                self._charger,
                self._load.watts,
            )
            opened = 0 if secondary_is_on else engine.CO_OFF  # a switch is one more charge FET
            opened |= 0 if self.fuse_blown_at is None else engine.CO_OFF | engine.DO_OFF
            self._solution = self._stage.solve(*self.cells.source(), outputs | opened, outside)
            inputs = self._inputs()
            self.protector.apply(inputs, None)
            if runtime.result == result:
                break
        self._log(inputs)
        drift = self.cells.fastest_drift(self._solution.current)
        resting = abs(self._solution.current) < _RESTING_AMPERES and not self.cells.bypassed
        self._resting_step = resting * min(_RESTING_VOLTS_PER_STEP * self._step / (drift or 1e-15), _LONGEST_REST) * 1e6
        if not self._farads:  # a capacitor's step is fixed before the solution, so it follows one step later
            longest = max(longest, self._resting_step)
        if self._secondary and self._secondary_was_on and not secondary_is_on:
            longest = min(longest, 1000)  # it sees the open pack a moment later, so that its timeline keeps the trip
        elif self._secondary:
            self._secondary.watch(inputs)
            has_changed = self._secondary.protector.co != secondary_is_on
            longest = 1 if has_changed else min(longest, self._secondary.longest_step())
        self._secondary_was_on = secondary_is_on
        return max(round(min(longest, _VOLTS_PER_STEP * self._step / (drift or 1e-15) * 1e6)), 1)

    def _flow(self, seconds: float) -> None:
        self.cells.flow(self._solution.current, seconds)
        self.delivered += self._solution.current * seconds
        gates = (not self._answered[0] & engine.CO_OFF, not self._answered[0] & engine.DO_OFF)
        if gates[0] != gates[1] and seconds and self._stage.has_body_diodes:
            self._diode_amperes[gates] = max(self._diode_amperes.get(gates, 0), self.current, key=abs)
        if self._farads:
            share = seconds / self._lag / self._farads
            self._capacitor_volts += (self._solution.load_volts - self._capacitor_volts) * share

    def _inputs(self) -> dict[str, int]:
        current, bypassed = self._solution.current, 0 if self._pauses else self.cells.bypassed
        inputs = {
            f"cell{cell + 1}": round(max(min(self.cells.measured(cell, current, bypassed), 10), -10) * 1e6)
            for cell in range(self.cells.count)
        }
        return inputs | {
            "vini": round(current * self._stage.shunt * 1e6),
            "vm": round(self._solution.vm * 1e6),
        }

    def _follow_bypass_pins(self, rig: Any) -> None:
        """The firmware does its own pausing, so its inputs follow the bypass pins as they stand."""
        cells, current = range(self.settings.cells), self._solution.current
        rig.set({f"cell{cell + 1}": self.cells.measured(cell, current, rig.bypassed) for cell in cells})

    def _thermistor(self, celsius: Any) -> dict[str, int]:
        ratio = thermistor.ratio(quantity("temp_c", celsius, "C", -80, 250), self.settings.values)
        return {"th": round(ratio * 1e6)} if "th" in self.settings.family.INPUTS else {}

    def _log(self, inputs: Mapping[str, int]) -> None:
        self.samples["time"].append(self.protector.time)
        self.samples["current"].append(self.current)
        for name, value in inputs.items():
            self.samples[name].append(value / 1e6)

    def _note_cycling(self) -> None:
        entries = self.protector.timeline[max(self._entries_at_change - 1, 0) :]
        trips = Counter(name for a, b in pairwise(entries) for name in b.status if name not in a.status)
        balancing = "vbu" in self.settings.values  # there, stopping and restarting the charge is the method
        self._cycling |= {
            name: None
            for name, count in trips.items()
            if count >= _CYCLING
            and name not in self.settings.family.RETRYING
            and not (balancing and name == "overcharge")
        }


def _load(value: Any) -> Outside:
    if value == "short":
        return Outside(1 / power_path.SHORT_OHMS)
    if isinstance(value, str) and value.strip()[-1:] in ("A", "a"):
        return Outside(amperes=quantity("load", value, "A", 0, 1e4))
    if isinstance(value, str) and value.strip().lower().endswith(("ohm", "ohms", "ω", "r", "k")):
        return Outside(1 / quantity("load", value, "Ohm", 1e-4, 1e9))
    if isinstance(value, str) and value.strip()[-1:] in ("W", "w"):
        return Outside(watts=quantity("load", value, "W", 0, 1e6))
    raise ValueError(f'load: give a unit, as in "2A", "10Ohm" or "5W", or "short" or "none"; not {value!r}')


def _charger(value: Any) -> tuple[float, float]:
    if not isinstance(value, Mapping) or set(value) != {"volts", "amps"}:
        raise ValueError('charger: give its volts and amps, as in { volts = 4.2, amps = 1 }, or "none"')
    return quantity("charger.volts", value["volts"], "V", 0.1, 90), quantity(
        "charger.amps", value["amps"], "A", 1e-6, 1e3
    )
