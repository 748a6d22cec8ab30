"""Read a scenario file, run it, and check what it expects. `docs/simulate.md` gives the format."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from cellwarden.board import Board
from cellwarden.rules import BOARD_STATUSES, STATUSES
from cellwarden.settings import Settings, units
from cellwarden_tools.api.protector import microseconds
from cellwarden_tools.datasheets.limits import ROOM_C
from cellwarden_tools.errors import UserError, in_words
from cellwarden_tools.files import toml_files
from cellwarden_tools.parts import own_family
from cellwarden_tools.simulation import curve
from cellwarden_tools.simulation.loop import BOARD_KEYS, Simulation
from cellwarden_tools.simulation.pack import Pack, quantity

FORMAT = 1
FOLDER = Path(__file__).with_name("scenarios")
_KEYS = ("format", "summary", "part", "cells", "duration", "time_step", "set", "secondary", "pack", "step", "expect")
_LONGEST = 366 * 86400 * 10**6


def built_in() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


class Scenario:
    """A built-in scenario by its name, or a file by its path. Raises UserError, naming the key or line."""

    def __init__(self, name: str, family: own_family.Family = None) -> None:
        self.name, self._family = name, own_family.load(family)
        path = FOLDER / f"{name}.toml" if name in built_in() else Path(name)
        if not path.is_file():
            raise UserError(
                f"there is no scenario {name!r}: give a TOML file, or a name from `cellwarden simulate --list`"
            )
        with self._blame(""):
            self.warnings: list[str] = []
            self._data = _table(toml_files.read(path, name, self.warnings), _KEYS)
            if self._data.get("format", FORMAT) != FORMAT:
                raise ValueError(f"format: this release reads scenario format {FORMAT}")
        self.summary = str(self._data.get("summary", ""))
        with self._blame("[pack] "):
            self.pack = Pack(**_table(self._data.get("pack", {}), [field.name for field in fields(Pack)]))
            with _prefixed("curve: "):
                self.pack.curve = curve.load(self.pack.curve, path.parent)
        self._secondary = self._read_secondary()
        self.steps = self._read_steps()
        with self._blame("[expect] "):
            self._expect = _table(self._data.get("expect", {}), ("statuses", "never", "spread_below", "fuse_blown"))
            if not isinstance(self._expect.get("fuse_blown", True), bool):
                raise ValueError("fuse_blown: give true or false")
            for names in [
                self._expect.get("never", []),
                *_list("statuses", self._expect.get("statuses", [])),
            ]:
                self._check_statuses(names)
            quantity("spread_below", self._expect.get("spread_below", 0), "V", 0, 5)
        with self._blame("duration: "):
            last = self.steps[-1][0] if self.steps else 0
            self.end = microseconds(self._data["duration"]) if "duration" in self._data else last
            if not max(last, 1) <= self.end <= _LONGEST:
                raise ValueError("give one above 0, up to a year, that reaches the last step")

    def settings(
        self, part: str | None = None, cells: int | None = None, overrides: Mapping[str, Any] = {}
    ) -> Settings:
        """The scenario's part, unless another is given. Its overrides go with its own part only.

        A user's own family that the scenario does not name counts as another part.
        """
        if self._family and not part and not self._names_its_family():
            part = own_family.only_part(self._family)
        with self._blame(""):
            if not (part or "part" in self._data):
                raise ValueError("part: name one in the file, or with --part")
            own = {} if part else _table(self._data.get("set", {}), None)
            return Settings(
                part or self._data["part"],
                self._data.get("cells") if cells is None else cells,
                {**own, **overrides},
                self._family,
                *self._sense_ohms(),
                stored=own,
            )

    def _sense_ohms(self) -> tuple[float | None, float | None]:
        """The shunt and the FETs. A mistake in them is left for the rehearsal, which names its place."""
        try:
            return units.parse(self.pack.shunt, "Ohm"), units.parse(self.pack.fets, "Ohm")
        except ValueError:
            return None, None

    def run(
        self,
        settings: Settings | None = None,
        on: str = "cpython",
        board: Board | None = None,
        progress: Callable[[float], None] = lambda share: None,
        step_scale: float = 1.0,
        circuit: Board | None = None,
        corner: str = "typical",
        ambient: float = ROOM_C,
    ) -> tuple[Simulation, list[str]]:
        """The finished simulation, and a line for each expectation that failed."""
        settings = settings or self.settings()
        with self._blame(""):
            step = quantity("time_step", self._data.get("time_step", 1.0), "s", 1e-3, 60) * step_scale
        self._rehearse(settings)
        failures = []
        with self._start(settings, on, board, step, circuit, corner, ambient) as simulation:
            for number, (at, changes, expected) in enumerate([*self.steps, (self.end, {}, {})], 1):
                simulation.advance_to(at, lambda now: progress(now / self.end))
                for key, wanted in expected.items():
                    found = getattr(simulation.protector, key)
                    if found != wanted and not (isinstance(found, list) and sorted(found) == sorted(wanted)):
                        failures.append(f"step {number}, at {at / 1e6:g} s: expected {key} {wanted}, found {found}")
                if changes:
                    with self._blame(f"step {number}: "):
                        simulation.set(**changes)
        return simulation, failures + self._final_failures(simulation)

    def play(self, settings: Settings, rig: Any) -> Callable[[int], None]:
        """Start on this emulated board. Gives a function that lets so many microseconds pass, also beyond the end."""
        from cellwarden_tools.runtimes.rp2040 import Rp2040

        self._rehearse(settings)
        if key := next((key for _, changes, _ in self.steps for key in changes if key in BOARD_KEYS), None):
            raise UserError(f"{self.name}: {key} is a part of a board's circuit, which only `simulate --circuit` has")
        simulation = Simulation(settings, self.pack, on=Rp2040(settings, rig=rig), secondary=self._secondary)
        steps = deque(self.steps)

        def run(duration_us: int) -> None:
            end = simulation.protector.runtime.now + duration_us
            while steps and steps[0][0] <= end:
                at, changes, _ = steps.popleft()
                simulation.advance_to(at)
                simulation.set(**changes)
            simulation.advance_to(end)
            simulation.forget_the_past()

        return run

    def _rehearse(self, settings: Settings) -> None:
        """A rehearsal in which no time passes finds every mistake before the run."""
        with self._blame("[pack] "):
            rehearsal = Simulation(settings, self.pack)
        with self._blame(""):
            Simulation(settings, self.pack, secondary=self._secondary)
        for number, (_, changes, _) in enumerate(self.steps, 1):
            with self._blame(f"step {number}: "):
                rehearsal.set(**changes)

    def _start(
        self,
        settings: Settings,
        on: str,
        board: Board | None,
        step: float,
        circuit: Board | None,
        corner: str,
        ambient: float,
    ) -> Simulation:
        if circuit:
            from cellwarden_tools.simulation.circuit_loop import CircuitSimulation

            if self._secondary:
                raise UserError(f"{self.name}: no board's circuit has a secondary protector: leave --circuit out")
            return CircuitSimulation(settings, self.pack, circuit, on, corner=corner, ambient=ambient)
        if key := next((key for _, changes, _ in self.steps for key in changes if key in BOARD_KEYS), None):
            raise UserError(f"{self.name}: {key} is a part of a board: add --circuit, with the board's name")
        return Simulation(
            settings,
            self.pack,
            on=on,
            board=board,
            step=step,
            secondary=self._secondary,
            corner=corner,
            ambient=ambient,
        )

    def _final_failures(self, simulation: Simulation) -> list[str]:
        failures = []
        seen = [sorted(names) for names in simulation.protector.timeline.statuses()]
        if "statuses" in self._expect and seen != [sorted(names) for names in self._expect["statuses"]]:
            failures.append(f"expected the statuses {self._expect['statuses']}, found {seen[:20]}")
        failures += [
            f"expected no {name}" for name in self._expect.get("never", []) if any(name in names for names in seen)
        ]
        blown = simulation.fuse_blown_at is not None
        if self._expect.get("fuse_blown", blown) != blown:
            failures.append("expected the fuse to " + ("hold" if blown else "blow"))
        volts = simulation.cells.resting_volts()
        if max(volts) - min(volts) >= quantity("", self._expect.get("spread_below", 5), "V", 0, 5):
            failures.append(f"expected the cells within {self._expect['spread_below']}, found {volts}")
        return failures

    def _names_its_family(self) -> bool:
        with self._blame(""):
            first = "part" in self._data and Settings(self._data["part"], family=self._family).is_own
        return first or bool(self._secondary and self._secondary.is_own)

    def _check_statuses(self, names: Any) -> None:
        _known("status", names, STATUSES + BOARD_STATUSES + (self._family.STATUSES if self._family else ()))

    def _read_secondary(self) -> Settings | None:
        if "secondary" not in self._data:
            return None
        with self._blame("[secondary] "):
            given = self._data["secondary"]
            table = {"part": given} if isinstance(given, str) else _table(given, ("part", "set"))
            if "part" not in table:
                raise ValueError("part: name one, such as S-8244AAA")
            return Settings(table["part"], None, _table(table.get("set", {}), None), self._family)

    def _read_steps(self) -> list[tuple[int, dict[str, Any], dict[str, Any]]]:
        steps: list[tuple[int, dict[str, Any], dict[str, Any]]] = []
        with self._blame(""):
            tables = _list("step", self._data.get("step", []))
        for number, table in enumerate(tables, 1):
            with self._blame(f"step {number}: "):
                changes = dict(_table(table, None))
                with _prefixed("at: "):
                    if "at" not in changes:
                        raise ValueError("every step needs its time")
                    at = microseconds(changes.pop("at"))
                    if steps and at < steps[-1][0]:
                        raise ValueError("it is earlier than the step before")
                with _prefixed("expect: "):
                    expected = _table(changes.pop("expect", {}), ("status", "co", "do", "balance", "spare"))
                    self._check_statuses(expected.get("status", []))
                    _known("spare", expected.get("spare", []), self._family.SPARE_OUTPUTS if self._family else ())
                    if not all(type(cell) is int for cell in _list("balance", expected.get("balance", []))):
                        raise ValueError("balance: give cell numbers")
                    if not all(isinstance(expected.get(gate, True), bool) for gate in ("co", "do")):
                        raise ValueError("co and do are true or false")
                steps.append((at, changes, expected))
        return steps

    @contextmanager
    def _blame(self, place: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, OSError, RecursionError) as error:
            raise UserError(f"{self.name}: {place}{in_words(error)}") from None


@contextmanager
def _prefixed(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{key}{error}") from None


def _table(value: Any, keys: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"expected a table of keys, not {value!r}")
    for key in value:
        if keys is not None and key not in keys:
            raise ValueError(f"{key}: no such key; there are {', '.join(keys)}")
    return value


def _list(key: str, value: Any) -> list[Any]:
    if not isinstance(value, list):
        raise ValueError(f"{key}: expected a list, not {value!r}")
    return value


def _known(key: str, names: Any, known: tuple[str, ...]) -> None:
    for name in _list(key, names):
        if name not in known:
            raise ValueError(f"{name!r} is no {key}; there are {', '.join(known) or 'none without --family'}")
