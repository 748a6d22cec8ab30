"""Print results: tables, timelines, warnings and progress."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cellwarden.settings import Settings
from cellwarden_tools.api.timeline import Entry

_LONGEST_TIMELINE = 200
_FIRST_ESTIMATE_S = 3.0
_REMARK_EVERY_S = 5.0


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=1))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Plain aligned columns: they never wrap, suit grep, and cost no import."""
    lines = [[("-" if cell is None else str(cell)) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def warn(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def timeline(entries: Sequence[Entry]) -> None:
    balancing = any(entry.balance for entry in entries)
    spares = entries[0].spare is not None
    rows = [
        [
            f"{entry.t:.6f}".rjust(len(f"{entries[-1].t:.6f}")),
            *("on" if gate else "OFF" for gate in (entry.co, entry.do)),
        ]
        + [", ".join(entry.status) or "normal"]
        + [" ".join(map(str, entry.balance))] * balancing
        + [", ".join(entry.spare or ())] * spares
        for entry in entries[:_LONGEST_TIMELINE]
    ]
    table(["time (s)", "CO", "DO", "status"] + ["bypassed cells"] * balancing + ["spare outputs on"] * spares, rows)
    if len(entries) > _LONGEST_TIMELINE:
        print(f"... and {len(entries) - _LONGEST_TIMELINE} more changes; --json lists them all")


class _Estimate:
    """Goes by the latest pace, since a run may rest for long and then get busy."""

    def __init__(self, task: str) -> None:
        self._task, self._since, self._share, self._wait = task, time.monotonic(), 0.0, _FIRST_ESTIMATE_S

    def note(self, share: float) -> None:
        passed = time.monotonic() - self._since
        if passed >= self._wait and share > self._share:
            left = passed * (1 - share) / (share - self._share)
            if left > 6 * _FIRST_ESTIMATE_S:
                span = f"{left / 3600:.1f} hours" if left > 7200 else f"{left / 60:.1f} minutes"
                print(f"{self._task}: about {span} to go; Ctrl-C stops it", file=sys.stderr, flush=True)
                self._wait = 4 * self._wait
            self._since, self._share = self._since + passed, share


class _Remarks:
    """A line every few seconds, for a task whose length is not known."""

    def __init__(self, task: str, remark: str) -> None:
        self._task, self._remark, self._since = task, remark, time.monotonic()

    def note(self, share: float) -> None:
        if time.monotonic() - self._since >= _REMARK_EVERY_S:
            print(f"{self._task}: {share:.0%} {self._remark}", file=sys.stderr, flush=True)
            self._since = time.monotonic()


@contextmanager
def progress(task: str, estimate: bool = False, remark: str = "") -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Yields a function that takes the share done.

    With `estimate`, a long task says how long it will take even without a terminal. With a `remark`, it prints
    its share and that remark every few seconds, terminal or not.
    """
    if remark:
        yield _Remarks(task, remark).note
        return
    if not sys.stderr.isatty():
        yield _Estimate(task).note if estimate else lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        identity = bar.add_task(task, total=1)
        yield lambda share: bar.update(identity, completed=share)


def not_protected(cases: list[str]) -> None:
    for case in cases:
        print(f"not protected: {case}")


def not_checked(items: Iterable[str]) -> None:
    """The end of a verdict."""
    print("Not checked:")
    for item in items:
        print(f"  - {item}")


def run_as_json(settings: Settings, on: str, entries: Iterable[Entry]) -> dict[str, Any]:
    """What the JSON of a replay and of a simulation share."""
    return {"part": settings.part, "cells": settings.cells, "runtime": on, "timeline": [e.as_json() for e in entries]}
