"""A protector on a simulated pack, as the live page's source: the logic alone, or the firmware on the emulator."""

import json
import threading
import time
from bisect import bisect_right
from collections import deque
from dataclasses import replace
from queue import SimpleQueue
from typing import Any

from cellwarden.board import Board
from cellwarden.board.legend import CURRENT_LEVELS
from cellwarden.families import thermistor
from cellwarden.rules import BOARD_STATUSES
from cellwarden.settings import Settings, units
from cellwarden_tools.api.protector import cell_window
from cellwarden_tools.api.timeline import Entry
from cellwarden_tools.link.connection import Connection
from cellwarden_tools.live.source import Event, History, Source
from cellwarden_tools.simulation import curve
from cellwarden_tools.simulation.causes import Causes
from cellwarden_tools.simulation.loop import Simulation
from cellwarden_tools.simulation.pack import Pack
from cellwarden_tools.simulation.scenario import FORMAT
from cellwarden_tools.simulation.stage import body_diode

_FRAME_S = 0.05
_MOST_CHANGES_PER_FRAME = 200
_SCOPE_SAMPLES, _SCOPE_AFTER_MS = 200, 1.0
_MOST_EXPECTED = 200
_RECENT_STEPS = 8  # more than a user can make within one frame
_PINS = ("ctlc", "ctld", "psi")
_CALL = "import cellwarden\ngetattr(cellwarden, action)(**arguments)"


class PackSource(Source):
    """With a `rig`, the firmware runs on that emulated board, and `server` serves its REPL."""

    is_simulated = True

    def __init__(self, settings: Settings, rig: Any = None, server: Any = None) -> None:
        super().__init__()
        self._rig, self._server, self.is_a_board = rig, server, rig is not None
        board: Board | None = rig.board if rig else None
        self.title = f"the firmware on an emulated {board.name}, with a simulated pack" if board else "a simulated pack"
        self._actions: SimpleQueue[tuple[str, dict[str, Any]]] = SimpleQueue()
        self._world: dict[str, Any] = {}  # the controls, as they stand
        shunt = board.shunt if board and board.shunt else Pack.shunt
        self._use(settings, shunt)
        self._begin(Pack(shunt=shunt, curve=curve.fitting(*cell_window(settings.values))))

    def act(self, action: str, **arguments: Any) -> None:
        self._actions.put((action, arguments))

    def run(self) -> None:
        last = time.monotonic()
        while not self.is_over:
            began = time.monotonic()
            self.frame(min(began - last, 4 * _FRAME_S) * self.speed, began + _FRAME_S)
            last = began
            time.sleep(max(began + _FRAME_S - time.monotonic(), 0.002))
        if self._server:
            self._server.close()

    def frame(self, seconds: float, deadline: float = float("inf")) -> None:
        """Do what was asked, let this much time pass unless the wall clock reaches `deadline` first, and record it."""
        while not self._actions.empty():
            self._do(*self._actions.get())
        simulation = self._simulation
        runtime, timeline = simulation.protector.runtime, simulation.protector.timeline
        end = runtime.now + round(seconds * 1e6)

        def must_pause() -> bool:
            return len(timeline) > _MOST_CHANGES_PER_FRAME or time.monotonic() > deadline

        while runtime.now < end and not must_pause():
            simulation.advance_to(min(end, runtime.now + 1000) if self._server else end, until=must_pause)
            if self._server:
                self._server.exchange(self._rig.chip)
        self._record()

    def as_scenario(self) -> str:
        """What was done to the pack, for `cellwarden simulate`."""
        settings, steps = self._settings, list(self._steps)
        lines = ["# Give your own family's file with --family."] if settings.is_own else []
        duration_s = max(self.now["t"], steps[-1][0] if steps else 0, 1e-6)
        lines += _toml(format=FORMAT, part=settings.part, cells=settings.cells, duration=f"{duration_s:.6f}s")
        lines += ["", "[set]", *_toml(**settings.overrides)] if settings.overrides else []
        lines += [
            "",
            "[pack]",
            *_toml(curve=self._pack.curve, volts=self._simulation.cells_start, shunt=self._pack.shunt),
        ]
        for at, changes in steps:
            lines += ["", "[[step]]", *_toml(at=f"{at:.6f}s", **changes)]
        if len(self._statuses) < _MOST_EXPECTED:
            lines += ["", "[expect]", *_toml(statuses=list(self._statuses))]
        return "\n".join(lines) + "\n"

    def _use(self, settings: Settings, shunt: float | str) -> None:
        self._settings, self._cause_finder = settings, Causes(settings, units.parse(shunt, "Ohm"))
        self._legend = self._cause_finder.legend
        self._legend.releases.update(dict.fromkeys(BOARD_STATUSES, "once its cause is gone, and the board has cooled"))

    def _begin(self, pack: Pack) -> None:
        on: Any = "cpython"
        if self._rig:
            from cellwarden_tools.runtimes.rp2040 import Rp2040

            on = Rp2040(self._settings, rig=self._rig)
        self._pack, self._simulation = pack, Simulation(self._settings, pack, on=on)
        self._steps: list[tuple[float, dict[str, Any]]] = []
        self._statuses: deque[tuple[str, ...]] = deque(maxlen=_MOST_EXPECTED)
        self._causes: dict[str, str] = {}
        self._recent: deque[tuple[float, float]] = deque(maxlen=_SCOPE_SAMPLES)  # the sensed current, for the scope
        self._shown: Entry | None = None
        self.history = History()
        self._simulation.set()  # for a first sample
        if self._world:
            self._set(self._world)
        self._record()

    def _do(self, action: str, arguments: dict[str, Any]) -> None:
        if self._rig and action != "set":
            threading.Thread(target=self._ask_board, args=(action, arguments), daemon=True).start()
            return
        try:
            self._set(arguments) if action == "set" else self._configure(arguments)
            refusal = ""
        except ValueError as error:
            refusal = str(error)
        self.refusals |= dict.fromkeys(arguments, refusal)

    def _set(self, changes: dict[str, Any]) -> None:
        """`cell1` and up are each a cell's voltage at rest."""
        volts: list[Any] = list(self._simulation.cells.resting_volts())
        cells = {f"cell{cell + 1}": cell for cell in range(len(volts))}
        step = {name: value for name, value in changes.items() if name not in cells}
        for name in changes.keys() & cells.keys():
            volts[cells[name]], step["volts"] = changes[name], volts
        self._simulation.set(**step)
        self._world |= {name: value for name, value in step.items() if name != "volts"}
        self._steps.append((self._simulation.protector.time, step))

    def _changed(self, changes: dict[str, Any]) -> Settings:
        old = self._settings
        overrides = {key: value for key, value in (old.overrides | changes).items() if value is not None}
        return old.changed(overrides=overrides)

    def _configure(self, changes: dict[str, Any]) -> None:
        """A scenario has one set of levels, so new ones begin a new run, from the cells and controls as they are."""
        self._use(self._changed(changes), self._pack.shunt)
        self._begin(replace(self._pack, volts=self._simulation.cells.resting_volts()))
        self.note = "New levels have begun a new run, with the cells and the controls as they were."

    def _ask_board(self, action: str, arguments: dict[str, Any]) -> None:
        """This waits for the board, which only runs in the source's own thread."""
        self.note = "The board is working on that. Its main.py, if any, has been interrupted."
        try:
            with Connection(self._server.url) as link:
                link.run(_CALL, action=action, arguments=arguments)
            if action == "configure":
                self._use(self._changed(arguments), self._pack.shunt)
            refusal = ""
        except ValueError as error:
            refusal = str(error).rpartition(" says: ")[2]
        self.refusals |= dict.fromkeys(arguments or [action], refusal)
        self.note = (
            "The board's main.py, if any, has been interrupted. A scenario will not repeat what the board was told."
        )

    def _readings(self, place: int) -> dict[str, Any]:
        samples, inputs = self._simulation.samples, self._simulation.protector.inputs
        readings: dict[str, Any] = {name: samples[name][place] for name in ("vini", "vm", "current")}
        readings["cells"] = [samples[name][place] for name in self._simulation.protector.cell_names]
        if "th" in inputs:
            readings |= {"th_ratio": inputs["th"], "temp_c": thermistor.celsius(inputs["th"], self._settings.values)}
        readings |= {pin: int(inputs[pin]) for pin in _PINS if pin in inputs}
        return readings | ({"ctl": self._world.get("ctl", "low")} if "ctl" in inputs else {})

    def _record(self) -> None:
        simulation = self._simulation
        times, timeline = simulation.samples["time"], simulation.protector.timeline
        entry_times, currents = [entry.t for entry in timeline], simulation.samples["current"]
        sensed = simulation.samples[self._settings.family.SENSE or "vini"]
        # Keep the samples on either side of each change, and the ends and extremes between, so that no pulse is lost.
        places = {len(times) - 1, currents.index(min(currents)), currents.index(max(currents))}
        for entry in [entry for entry in timeline if entry != self._shown]:
            before = max(bisect_right(times, entry.t - 1e-9) - 1, 0)
            after = max(bisect_right(times, entry.t) - 1, before)
            places |= {before, after}
            lead_up = [*self._recent, *zip(times[: before + 1], sensed, strict=False)]
            is_at_once = any(at == entry.t for at, _ in self._steps[-_RECENT_STEPS:])  # then the step is its cause
            self._note_change(entry, self._readings(after if is_at_once else before), lead_up, sensed[after])
        places |= {max(bisect_right(times, at) - 1, 0) for at, _ in self._steps[-_RECENT_STEPS:] if at >= times[0]}
        for place in sorted(places):
            state = timeline[max(bisect_right(entry_times, times[place]) - 1, 0)]
            self.history.add(times[place], state.co, state.do, self._readings(place))
        self._recent.extend(zip(times[-_SCOPE_SAMPLES:], sensed[-_SCOPE_SAMPLES:], strict=True))
        self.now = self._snapshot(timeline[-1])
        simulation.forget_the_past()

    def _note_change(self, entry: Entry, readings: dict[str, Any], lead_up: list[Any], sensed_after: float) -> None:
        last, self._shown = self._shown, entry
        before = last.status if last else ()
        if not self._statuses or self._statuses[-1] != entry.status:
            self._statuses.append(entry.status)
        tripped = [name for name in entry.status if name not in before]
        for name in tripped:
            cause = self._cause_finder.of(name, readings, after_its_delay=bool(last))
            self._causes[name] = "too much current" if name in BOARD_STATUSES else cause
        words = [f"{name} ({self._causes[name]})" for name in tripped]
        words += [f"{name} released" for name in before if name not in entry.status]
        gates = f"CO {'on' if entry.co else 'OFF'}, DO {'on' if entry.do else 'OFF'}"
        event = Event(entry.t, f"{'; '.join(words) or (entry.cause if last else 'started')}: {gates}")
        if key := next((CURRENT_LEVELS[name] for name in tripped if name in CURRENT_LEVELS), None):
            span_ms = 1500 * self._settings.values.get("t" + key[1:], 0.01)
            points = [(round(1000 * (t - entry.t), 4), 1000 * volts) for t, volts in lead_up]
            earlier = [(-span_ms, millivolts) for ms, millivolts in points if ms <= -span_ms][-1:]
            event.scope = [*earlier, *(point for point in points if point[0] > -span_ms)]
            event.scope += [(0.0, 1000 * sensed_after), (min(span_ms / 4, _SCOPE_AFTER_MS), 1000 * sensed_after)]
        self.history.events.append(event)

    def _snapshot(self, state: Entry) -> dict[str, Any]:
        legend = self._legend
        return state.as_json() | {
            "t": self._simulation.protector.time,
            "part": legend.part,
            "reasons": [f"{name}: {self._causes[name]}; releases {legend.release(name)}" for name in state.status],
            "notes": legend.warnings + body_diode(state.co, state.do, self._simulation.current),
            "readings": self._readings(-1),
            "settings": legend.values,
            "world": dict(self._world),
        }


def _toml(**values: Any) -> list[str]:
    def written(value: Any) -> str:
        if isinstance(value, dict):
            return "{ " + ", ".join(_toml(**value)) + " }"
        return json.dumps(value, ensure_ascii=False)

    return [f"{key} = {written(value)}" for key, value in values.items()]
