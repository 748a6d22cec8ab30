"""A latch for each cell, and a fuse."""

from cellwarden.conditions import ALWAYS
from cellwarden.engine import CO_OFF, DO_OFF, FUSE
from cellwarden.families import common

NAME = "CHAIN"
CELLS = (1, 2, 4)
KEYS = "output zero_volt_charge"
SETTINGS = {"vcu": 4.2, "vcl": 4.0, "vdl": 2.5, "vdu": 3.0, "vbu": 4.1, "vbl": 4.05, "tcu": 0.25, "tdl": 0.125}
DRIVES_FUSE = True
OUTPUTS = {"cmos_high": ("low", "high"), "cmos_low": ("high", "low")}


def listed(row):
    return {"output": "cmos_low", "zero_volt_charge": False}


def declare(r, s):
    cell = r.any_cell
    full = r.cell_latch(cell >= s["vcu"], cell <= s["vcl"], s["tcu"], 0.01)
    empty = r.cell_latch(cell <= s["vdl"], cell >= s["vdu"], s["tdl"], 0.01)
    r.cell_latch(cell >= s["vbu"], cell <= s["vbl"], 0.05, 0.01)
    r.latch("overcharge", full & ~r.blind, 0, ALWAYS, outputs=CO_OFF | FUSE)
    r.latch("overdischarge", empty, 0, ALWAYS, outputs=DO_OFF)
    common.zero_volt_from_limits(r, s, 0.5, 1.2, 1.5)
