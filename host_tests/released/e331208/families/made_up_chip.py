"""The XP300, a made-up protector for three to five cells, written from its datasheet. It has three parts."""

from cellwarden.engine import CO_OFF, DO_OFF, PULL_VDD, PULL_VSS, TH
from cellwarden.families import common

NAME = "XP300"
PREFIX = "XP300-"
CELLS = (3, 4, 5)  # the fewest, the default and the most
INPUTS = {"vini": 0.0, "vm": 0.0, "th": 0.5}  # beside the cells, each with its level in normal use
SENSE = "vini"  # the current is measured across a shunt

# The product table: a row for each part, which begins with the rest of its name.
KEYS = "vcu vcl vdl vdu vdiov1"
PARTS = """
A 4.250 4.150 2.800 3.000 0.050
B 4.200 4.100 2.500 2.900 0.080
L 3.650 3.550 2.200 2.600 0.050
"""
# What all three parts share.
SETTINGS = {
    "tcu": "1s",
    "tdl": "500ms",
    "tdiov1": "100ms",
    "vshort": "200mV",
    "tshort": "300us",
    "tretry": "2s",
    "rthcl": "0C",
    "rthdh": "60C",
    "ttemperature": "1.5s",
}
# At 25 degrees, and then for a range of temperatures.
TOLERANCES = {
    "vcu": "20mV",
    "vcl vdl vdu": "50mV",
    "vdiov1 vshort": "10%",
    "tcu tdl tdiov1 tshort": "30%",
    "rthcl rthdh": "3C",
    (-40, 85): {"vcu": ("-45mV", "30mV")},
}

# For `prove`. Each temperature limit: when it is passed, the FETs that must then go off, and how soon.
MUST_CUT = {
    "charge_cold": ("th <= rthcl", "co", "ttemperature"),
    "discharge_hot": ("th >= rthdh", "co do", "ttemperature"),
}
MASKS = {"vdiov1": "overcharge"}
RETRYING = ["discharge_overcurrent_1", "short_circuit"]


def listed(row):
    return common.numbers("vcu vcl vdl vdu vdiov1", row[1:])


def declare(r, s):
    full, empty = r.any_cell > s["vcu"], r.any_cell < s["vdl"]
    overcharge = r.latch("overcharge", full, s["tcu"], r.all_cells < s["vcl"], outputs=CO_OFF, at_start=True)
    r.latch("overdischarge", empty, s["tdl"], r.all_cells > s["vdu"], outputs=DO_OFF | PULL_VDD, at_start=True)

    # The chip ignores an overload in overcharge. After any current trip it waits, and then tries again.
    past = {"vdiov1": (r.vini > s["vdiov1"]) & ~overcharge, "vshort": r.vini > s["vshort"]}
    waited = r.latch("waited", r.active(*common.OVERCURRENTS), s["tretry"])
    common.discharge_current(r, s, past, None, release=waited, counts_down=True)
    r.drive(PULL_VSS, common.OVERCURRENTS, unless=["overdischarge"])

    cold, hot = r.signal(TH) <= s["rthcl"], r.signal(TH) >= s["rthdh"]
    r.latch("charge_cold", cold, s["ttemperature"], outputs=CO_OFF, at_start=True)
    r.latch("discharge_hot", hot, s["ttemperature"], outputs=CO_OFF | DO_OFF, at_start=True)


def releases(s):
    return {
        "overcharge": "below {vcl}",
        "overdischarge": "above {vdu}",
        "discharge_overcurrent_1": "after {tretry} s",
        "short_circuit": "after {tretry} s",
    }
