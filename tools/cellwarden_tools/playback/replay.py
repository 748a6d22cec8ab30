"""Run a recording through a protector, giving it only the rows that can change something."""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from cellwarden import engine, table_layout
from cellwarden.board import Board
from cellwarden.logic import INPUTS, Logic
from cellwarden.planning import table
from cellwarden_tools import runtimes
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.playback.feed import Feed, Integers, Rows

# For each direction of the current, these outputs give every way in which VM is inferred.
_OUTPUT_CASES = (0, engine.CO_OFF, engine.DO_OFF | engine.PULL_VDD)
_MIXER = 0x9E3779B97F4A7C15
_MEAN_MEMORY_US = 16 * engine.MEAN_US  # what came earlier moves the mean by less than a microvolt
_ROUNDING = 4  # the engine's share of VDD may differ from the exact product by a few microvolts


class Regions:
    """Numbers rows so that two get the same number only if no comparator can tell them apart."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        words = Logic(feed.settings).table
        self._share = words[table_layout.RATIO] / 32768
        self._levels = {source: np.array(table.levels(words, source)) for source in range(engine.VINI, engine.CELL + 1)}

    def of(self, name: str, values: Integers) -> Integers:
        return np.searchsorted(self._levels[min(INPUTS[name], engine.CELL)], values, "right")

    def move_the_mean(self, rows: Rows) -> NDArray[np.bool_]:
        """The rows whose very current counts, since they hold near a moment at which it passes a level of the mean."""
        times, levels = rows["time"], self._levels[engine.MEAN]
        if not len(levels):
            return np.zeros(len(times), dtype=bool)
        sides = np.searchsorted(levels, rows["vini"], "right")
        moments = np.concatenate([times[:1], times[1:][sides[1:] != sides[:-1]], times[-1:]])
        ends = np.append(times[1:], times[-1])
        return np.searchsorted(moments, ends + _MEAN_MEMORY_US, "right") > np.searchsorted(
            moments, times - _MEAN_MEMORY_US
        )

    def number(self, rows: Rows) -> NDArray[np.uint64]:
        feed = self._feed
        vdd = feed.vdd(rows)
        signals = [(INPUTS[name], values) for name, values in rows.items() if name in INPUTS and name != "vm"]
        signals.append((engine.VDD, vdd))
        edge, shared = np.zeros(len(vdd), dtype=bool), (vdd * self._share).astype(np.int64)
        for outputs in [0] if feed.gives_vm else _OUTPUT_CASES:
            vm = feed.vm(rows, outputs)
            signals += [(engine.VM, vm)]
            if len(self._levels[engine.PACK]):
                signals += [(engine.PACK, vdd - vm)]
            if self._share or len(self._levels[engine.SHARE]):
                signals += [(engine.SHARE, share := vm - shared)]
                edge |= (np.abs(share) <= _ROUNDING) & bool(self._share)
        number = np.where(edge, vdd, rows.get("direction", 0)).astype(np.uint64)
        constant = 0  # the part of the number that is the same in all these rows
        for place, (source, values) in enumerate(signals, 1):
            levels = self._levels[min(source, engine.CELL)]
            low, high = np.searchsorted(levels, [values.min(), values.max()], "right").tolist()
            weight = pow(_MIXER, place, 1 << 64)
            constant += low * weight
            if low != high:
                crossed = sum((values >= level).view(np.uint8) for level in levels[low:high])
                number += np.asarray(crossed, np.uint64) * np.uint64(weight)
        return number + np.uint64(constant % (1 << 64))


def replay(
    feed: Feed,
    on: str = "cpython",
    start: int = 0,
    end: int | None = None,
    board: Board | None = None,
    progress: Callable[[float], None] = lambda share: None,
    skip: bool = True,
) -> Protector:
    """The protector after the run, closed. Its timeline counts from `start`, in microseconds into the file."""
    end = min(round(feed.recording.duration * 1e6), end if end is not None else 1 << 62)
    chunks = feed.rows(start, end)
    first = next(chunks)
    inputs, direction = _row(first, 0)
    runtime = runtimes.start(on, feed.settings, board)
    with Protector.from_inputs(feed.settings, runtime, inputs, direction) as protector:
        if on == "rp2040" or not skip:  # an ADC tells any two voltages apart
            for rows in chain([first], chunks):
                for at, time in enumerate(rows["time"].tolist()):
                    _advance(protector, time - start, end - start, progress)
                    protector.apply(*_row(rows, at))
        else:
            _run_skipping(protector, feed, chain([first], chunks), start, lambda time: progress(time / (end or 1)))
        _advance(protector, end - start, end - start, progress if on == "rp2040" else None)
    return protector


def _row(rows: Rows, at: int) -> tuple[dict[str, int], int | None]:
    inputs = {name: int(values[at]) for name, values in rows.items() if name in INPUTS or name == "drop"}
    return inputs, int(rows["direction"][at]) if "direction" in rows else None


def _advance(protector: Protector, time: int, end: int, progress: Callable[[float], None] | None) -> None:
    while progress and protector.runtime.now + 20_000 < time:
        protector.advance_to(min(protector.runtime.now + max(20_000, end // 200), time))
        progress(protector.runtime.now / end)
    protector.advance_to(time)


def _run_skipping(
    protector: Protector, feed: Feed, chunks: Iterator[Rows], start: int, progress: Callable[[int], None]
) -> None:
    """Leave out a row that is like the one before, or like one that left the resting logic at rest."""
    regions, runtime = Regions(feed), protector.runtime
    harmless: set[int] = set()
    resting: object = None
    last = thermistor = -1
    for rows in chunks:
        numbers, needed = regions.number(rows), regions.move_the_mean(rows)
        places = np.flatnonzero(np.concatenate([[int(numbers[0]) != last], numbers[1:] != numbers[:-1]]) | needed)
        last = int(numbers[-1])
        sampled = regions.of("th", rows["th"][places]).tolist() if "th" in rows else [-1] * len(places)
        for at, number, ratio in zip(places.tolist(), numbers[places].tolist(), sampled, strict=True):
            if number in harmless and not needed[at]:
                continue
            protector.advance_to(int(rows["time"][at]) - start)
            inputs, direction = _row(rows, at)
            if ratio == thermistor:
                inputs.pop("th", None)
            thermistor = ratio
            protector.apply(inputs, direction)
            state = runtime.resting_state()
            if state is None or state != resting or "th" in inputs:
                harmless.clear()
            if state is not None:
                harmless.add(number)
            resting = state
        progress(int(rows["time"][-1]))
