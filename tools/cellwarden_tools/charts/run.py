"""A finished replay or simulation, in the one shape that the charts take."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cellwarden.settings import Settings
from cellwarden_tools.api.timeline import Entry, Timeline
from cellwarden_tools.playback.feed import Feed
from cellwarden_tools.recordings.recording import Chunk

if TYPE_CHECKING:
    from cellwarden_tools.simulation.loop import Simulation


@dataclass
class Run:
    """`samples` gives chunks of `time`, the cells, `vm`, and `current` (charge positive) or `vini`."""

    title: str
    settings: Settings
    entries: list[Entry]
    end: float
    shunt: float | None
    samples: Callable[[], Iterator[Chunk]]


def of_simulation(title: str, simulation: "Simulation") -> Run:
    chunk = {name: np.array(values) for name, values in simulation.samples.items() if name != "vini"}
    protector = simulation.protector
    return Run(title, protector.settings, protector.timeline, protector.time, simulation.shunt, lambda: iter([chunk]))


def of_replay(feed: Feed, timeline: Timeline, entries: list[Entry], start: int, end: int) -> Run:
    change_times, outputs = np.array(timeline.outputs).T
    change_times += start
    roles = feed.recording.roles

    def samples() -> Iterator[Chunk]:
        chunks = feed.rows(start, end)
        rows = next(chunks, None)
        while rows:
            following = next(chunks, None)
            limit = following["time"][0] if following else end + 1
            # An inferred VM also moves between rows, when a gate does.
            times = np.union1d(rows["time"], change_times[(change_times > rows["time"][0]) & (change_times < limit)])
            places = np.searchsorted(rows["time"], times, "right") - 1
            held = {name: values[places] for name, values in rows.items()}
            states = outputs[np.searchsorted(change_times, times, "right") - 1]
            vm = np.zeros(len(times))
            for state in np.unique(states):
                vm = np.where(states == state, feed.vm(held, int(state)), vm)
            names = [f"cell{cell + 1}" for cell in range(len(feed.recording.cells))] + ["vini"] * ("vini" in roles)
            chunk = {"time": times / 1e6} | {name: held[name] / 1e6 for name in names} | {"vm": vm / 1e6}
            yield chunk | ({"current": held["current"] / 1e6} if "current" in roles else {})
            rows = following

    return Run(feed.recording.path.name, feed.settings, entries, end / 1e6, feed.shunt, samples)
