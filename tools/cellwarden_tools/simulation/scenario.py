"""Read a scenario file, run it, and check what it expects. `docs/simulate.md` gives the format."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

from msgspec import defstruct, field, structs

from cellwarden.board import Board
from cellwarden.rules import BOARD_STATUSES, STATUSES
from cellwarden.settings import Settings, units
from cellwarden_tools.api.protector import microseconds
from cellwarden_tools.datasheets.limits import ROOM_C
from cellwarden_tools.errors import UserError, in_words
from cellwarden_tools.files.tables import Keys, read_toml, shaped
from cellwarden_tools.parts import own_family
from cellwarden_tools.simulation import curve
from cellwarden_tools.simulation.loop import BOARD_KEYS, Simulation
from cellwarden_tools.simulation.pack import Pack, quantity

FORMAT = 1
FOLDER = Path(__file__).with_name("scenarios")
_LONGEST = 366 * 86400 * 10**6


class _File(Keys):
    """A value of the type `Any` is a quantity or a setting, which is checked where it is used."""

    format: Any = FORMAT
    summary: Any = ""
    part: Any = None
    cells: Any = None
    duration: Any = None
    time_step: Any = 1.0
    set: dict[str, Any] = field(default_factory=dict)
    secondary: str | dict[str, Any] | None = None
    pack: Any = field(default_factory=dict)
    step: list[dict[str, Any]] = field(default_factory=list)
    expect: Any = field(default_factory=dict)


class _Secondary(Keys):
    part: Any = None
    set: dict[str, Any] = field(default_factory=dict)


class _ExpectedOfTheRun(Keys):
    statuses: list[list[str]] | None = None
    never: list[str] = field(default_factory=list)
    spread_below: Any = 5
    fuse_blown: bool | None = None


class _ExpectedAtAStep(Keys):
    status: list[str] | None = None
    co: bool | None = None
    do: bool | None = None
    balance: list[int] | None = None
    spare: list[str] | None = None


_PackKeys: Any = defstruct("_PackKeys", [(each.name, Any, None) for each in fields(Pack)], bases=(Keys,))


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
            self._file = shaped(read_toml(path), _File)
            if self._file.format != FORMAT:
                raise ValueError(f"format: this release reads scenario format {FORMAT}")
        self.summary = str(self._file.summary)
        with self._blame("[pack] "):
            shaped(self._file.pack, _PackKeys)
            self.pack = Pack(**self._file.pack)
            with _prefixed("curve: "):
                self.pack.curve = curve.load(self.pack.curve, path.parent)
        self._secondary = self._read_secondary()
        self.steps = self._read_steps()
        with self._blame("[expect] "):
            self._expect = shaped(self._file.expect, _ExpectedOfTheRun)
            for names in [self._expect.never, *(self._expect.statuses or [])]:
                self._check_statuses(names)
            self._most_spread = quantity("spread_below", self._expect.spread_below, "V", 0, 5)
        with self._blame("duration: "):
            last = self.steps[-1][0] if self.steps else 0
            self.end = last if self._file.duration is None else microseconds(self._file.duration)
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
            if not part and self._file.part is None:
                raise ValueError("part: name one in the file, or with --part")
            own = {} if part else self._file.set
            return Settings(
                part or self._file.part,
                self._file.cells if cells is None else cells,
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
            step = quantity("time_step", self._file.time_step, "s", 1e-3, 60) * step_scale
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
        expected = self._expect
        if expected.statuses is not None and seen != [sorted(names) for names in expected.statuses]:
            failures.append(f"expected the statuses {expected.statuses}, found {seen[:20]}")
        failures += [f"expected no {name}" for name in expected.never if any(name in names for names in seen)]
        blown = simulation.fuse_blown_at is not None
        if expected.fuse_blown not in (None, blown):
            failures.append("expected the fuse to " + ("hold" if blown else "blow"))
        volts = simulation.cells.resting_volts()
        if max(volts) - min(volts) >= self._most_spread:
            failures.append(f"expected the cells within {expected.spread_below}, found {volts}")
        return failures

    def _names_its_family(self) -> bool:
        with self._blame(""):
            first = self._file.part is not None and Settings(self._file.part, family=self._family).is_own
        return first or bool(self._secondary and self._secondary.is_own)

    def _check_statuses(self, names: list[str]) -> None:
        _known("status", names, STATUSES + BOARD_STATUSES + (self._family.STATUSES if self._family else ()))

    def _read_secondary(self) -> Settings | None:
        if (given := self._file.secondary) is None:
            return None
        with self._blame("[secondary] "):
            secondary = _Secondary(given) if isinstance(given, str) else shaped(given, _Secondary)
            if secondary.part is None:
                raise ValueError("part: name one, such as S-8244AAA")
            return Settings(secondary.part, None, secondary.set, self._family)

    def _read_steps(self) -> list[tuple[int, dict[str, Any], dict[str, Any]]]:
        steps: list[tuple[int, dict[str, Any], dict[str, Any]]] = []
        for number, table in enumerate(self._file.step, 1):
            with self._blame(f"step {number}: "):
                changes = dict(table)
                with _prefixed("at: "):
                    if "at" not in changes:
                        raise ValueError("every step needs its time")
                    at = microseconds(changes.pop("at"))
                    if steps and at < steps[-1][0]:
                        raise ValueError("it is earlier than the step before")
                with _prefixed("expect: "):
                    expected = shaped(changes.pop("expect", {}), _ExpectedAtAStep)
                    self._check_statuses(expected.status or [])
                    _known("spare", expected.spare or [], self._family.SPARE_OUTPUTS if self._family else ())
                steps.append(
                    (at, changes, {key: value for key, value in structs.asdict(expected).items() if value is not None})
                )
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


def _known(key: str, names: list[str], known: tuple[str, ...]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{name!r} is no {key}; there are {', '.join(known) or 'none without --family'}")
