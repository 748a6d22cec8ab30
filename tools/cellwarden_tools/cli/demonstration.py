"""`make demo`: run the `demo` scenario on the best runtime here, and tell what happened in words."""

import os
import shutil
import sys
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

from cellwarden_tools import runtimes
from cellwarden_tools.charts.plot import draw
from cellwarden_tools.charts.run import of_simulation
from cellwarden_tools.cli import output
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.errors import UserError
from cellwarden_tools.simulation.causes import Causes
from cellwarden_tools.simulation.loop import Simulation
from cellwarden_tools.simulation.scenario import Scenario

CHART = Path("demo.png")
_LOADS = {"none": "the load is removed", "short": "the terminals are shorted"}
_REPL = "  cellwarden emulate --board pico_bare --part S-82A1AAC   # the firmware's REPL, without a board\n"
_NEXT = """\
  cellwarden live --part S-82A1AAC                        # turn the knobs yourself, in the browser
  cellwarden simulate --list                              # more scenarios
  cellwarden flash --board pico_bare --part S-82A1AAG     # the same firmware on your Pico"""


def _step_in_words(changes: Mapping[str, Any]) -> str:
    words = []
    if "volts" in changes:
        words.append(f"the cell is run down to {changes['volts']} V")
    if "load" in changes:
        words.append(_LOADS.get(changes["load"], f"a load draws {changes['load']}"))
    if "charger" in changes:
        words.append(f"a {changes['charger']['volts']} V charger is plugged in")
    return ", and ".join(words)


def _changes_in_words(simulation: Simulation) -> Iterator[tuple[float, str, str]]:
    """The time, the gates and the cause of each change that the protector made."""
    settings, samples = simulation.settings, simulation.samples
    causes = Causes(settings, simulation.shunt)
    legend = causes.legend
    for before, entry in pairwise(simulation.protector.timeline):
        last = max(bisect_left(samples["time"], entry.t) - 1, 0)  # the inputs that led to it
        readings = {"cells": [samples["cell1"][last]], "vini": samples["vini"][last], "vm": samples["vm"][last]}
        words = [f"{name} trips: {causes.of(name, readings)}" for name in entry.status if name not in before.status]
        words += [
            f"{name} releases, as it does {legend.release(name)}" for name in before.status if name not in entry.status
        ]
        yield entry.t, f"CO {'on' if entry.co else 'OFF'}, DO {'on' if entry.do else 'OFF'}", "; ".join(words)


def _where_it_runs(on: str) -> str:
    try:
        find_image()
    except UserError as error:
        return f"The firmware cannot be booted: {error}.\nFalling back to the logic alone, on {runtimes.TITLES[on]}."
    return f"Booting the firmware on {runtimes.TITLES[on]}, wired as a pico_1s to a simulated cell."


def main() -> int:
    scenario, on = Scenario("demo"), runtimes.best()
    print(_where_it_runs(on), flush=True)
    with output.progress("running") as progress:
        simulation, failures = scenario.run(on=on, progress=progress)
    steps = [(at / 1e6, "", _step_in_words(changes)) for at, changes, _ in scenario.steps]
    story = sorted([(0.0, "CO on, DO on", "protection starts"), *steps, *_changes_in_words(simulation)])
    print(f"\n{simulation.settings.part}: {scenario.summary}. CO allows charging, and DO discharging.\n")
    output.table(["time (ms)", "gates", "what happened"], ([f"{t * 1000:7.2f}", *rest] for t, *rest in story))
    for failure in failures:
        print(f"FAILED: {failure}")
    draw(of_simulation("demo", simulation), CHART)
    print(f"\nThis ran on {runtimes.TITLES[on]}. The timing chart is in {CHART}.")
    first = "" if shutil.which("cellwarden") else f", after `. {os.path.relpath(sys.prefix)}/bin/activate`"
    print(f"\nTo try next{first}:\n{_REPL * (on == 'rp2040')}{_NEXT}")
    return 1 if failures else 0
