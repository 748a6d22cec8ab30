"""A chip that senses across its FETs, with the names that few chips need."""

from cellwarden.conditions import ALWAYS, NEVER
from cellwarden.engine import CO_OFF, CTL, DO_OFF, PULL_VDD, PULL_VSS, TH
from cellwarden.families import common
from cellwarden.rules import OTHER, TIMES_CURRENT, WATCHES_CELLS

NAME = "Rare"
PREFIX = "RARE-"
MAKER = "Nobody"
CELLS = (1, 2, 3)
INPUTS = {"vm": 0.0, "th": 0.5, "ctl": 0.0}
SENSE = "vm"
KEYS = "vcu vdl vdiov1 vdiov2 vciov tcu tdl tdiov1 tdiov2 tciov c_cdt zero_volt_charge first_connection"
PARTS = """
A 4.2 2.5 0.1 0.3
B 4.3 2.6 0.1 -
"""
MAKEABLE = "vcu 3.5 4.6 0.005, tcu 0.5|1"
CAPACITORS = {"c_cdt": ("tdl", 1e6)}
SHORTEST_DELAY = 0.005
FOLLOWS = {"tciov": "tcu"}
OPTIONAL_LEVELS = ("vdiov2",)
THERMISTOR_PERIOD, TTH = 0, 0.25
VCHG = -0.05
V0INH, SHARED_TIMER = 0.6, True
CTL_LEVELS = {"low": 0.0, "middle": 0.9, "high": 1.0, "open": 0.0}
SETTINGS = {"rthdh": "60C"}
STATUSES = ["heavy"]


def listed(row):
    s = common.numbers("vcu vdl vdiov1 vdiov2", row[1:])
    s.update(tcu=0.5, tdiov1=0.02, vciov=-0.1, c_cdt=1e-7)
    s.update(zero_volt_charge=False, first_connection="on")
    if "vdiov2" in s:
        s["tdiov2"] = 0.004
    return s


def derive(s):
    s["vcl"] = common.total(s["vcu"], -0.2)


def cells_selected(sel1, sel2):
    return 3 if sel1 and sel2 else 2


def declare(r, s):
    r.latch("charge_inhibit", r.signal(CTL) >= 0.75, 0.001, outputs=CO_OFF, role=OTHER)
    r.latch("overcharge", r.any_cell > s["vcu"], s["tcu"], r.all_cells <= s["vcl"], 0, CO_OFF, role=WATCHES_CELLS)
    common.zero_volt(r, s, V0INH, 0.8, 1.5)
    empty = (r.any_cell < s["vdl"]) | common.first_connection(r, s)
    release = ~common.charged_from_zero(r, s) | NEVER
    r.latch("overdischarge", empty, s["tdl"], release, outputs=DO_OFF | PULL_VDD, at_start=True)
    past = {key: r.vm >= s[key] for _, key, _ in common.LEVELS if key in s}
    common.discharge_current(r, s, past, past["vdiov1"], r.vm < s["vdiov1"], outputs=DO_OFF | PULL_VSS)
    common.charge_current(r, s, ALWAYS, r.vm >= r.guard_band, past=r.current_input <= s["vciov"])
    r.short_watched = ~r.active("overcharge")
    r.latch("discharge_hot", r.signal(TH) >= s["rthdh"], TTH, outputs=DO_OFF)
    r.balance(r.any_cell > 4.1, r.any_cell <= 4.0, 0.05)
    r.watching = ~r.active("charge_inhibit")
    r.latch("heavy", (r.vm >= 0.05) & r.do_on, 0.1 + r.vm_settling, role=TIMES_CURRENT)
