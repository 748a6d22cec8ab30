"""Seeded random inputs that dwell around a part's levels."""

import random

from cellwarden.settings import Settings
from support import MONITOR

PARTS = [
    ("S-82A1AAS", 1, {}),
    ("S-82A1AAB", 1, {"overcurrent_release": "charger"}),
    ("S-8253DAI", 3, {}),
    ("S-8245BAA", 4, {}),
    ("S-8244AAC", 4, {"c_ict": "10nF"}),
    ("S-8209AAA", 16, MONITOR),
]


def random_steps(settings: Settings, seed, count):
    """(microseconds to wait, inputs to set) pairs."""
    pick, s = random.Random(seed), settings.values
    cell_levels = [s[key] for key in ("vcu", "vcl", "vdl", "vdu", "vbu", "vbl") if key in s]
    currents = [s[key] for key in ("vdiov1", "vdiov2", "vshort", "vciov") if key in s]

    def near(levels):
        return round(pick.choice(levels) + pick.choice((-0.002, 0, 0.002)), 4)

    choices = {
        "cells": lambda: pick.choice((3.5, 3.5, 3.5, 0.1, near(cell_levels))),
        "cell1": lambda: near(cell_levels),
        f"cell{settings.cells}": lambda: near([*cell_levels, 3.5]),
        "vini": lambda: near([0, 0, *currents]),
        "vm": lambda: near([0, 0, -1, -0.02, 0.35, 0.7, 2.4 * settings.cells, 3.5 * settings.cells, *currents]),
    }
    for name, idle in settings.family.INPUTS.items():
        if name == "th":
            choices["th_ratio"] = lambda: near([0.5, 0.5, 0.67, 0.27, 0.795, 0.19])
        elif name == "ctl":
            choices[name] = lambda: pick.choice(("low", "low", "middle", "high"))
        elif name not in choices:
            choices[name] = lambda idle=int(idle): pick.choice((idle, idle, idle, 1 - idle))
    for _ in range(count):
        names = pick.sample(sorted(choices), pick.randint(1, 2))
        yield round(10 ** pick.uniform(1.5, 6.5)), {name: choices[name]() for name in names}


def run(protector, steps):
    for wait, inputs in steps:
        protector.advance_to(protector.runtime.now + wait)
        protector.set(**inputs)
    return list(protector.timeline)
