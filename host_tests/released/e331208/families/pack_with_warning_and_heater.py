"""A PACK with two more pins: a warning before a cut, and a heater for a pack that is too cold to charge."""

from cellwarden.engine import TH

NAME = "MY-LFP"
BASE = "PACK-LFP"
SETTINGS = {"vwarn_low": "2.8V", "vwarn_high": "3.65V", "warn_current": "8A", "heat_below": "3C", "heat_until": "8C"}
STATUSES = ["near_a_limit", "heating"]
SPARE_OUTPUTS = ["warning", "heater"]


def declare(r, s):
    near = (r.any_cell < s["vwarn_low"]) | (r.any_cell > s["vwarn_high"]) | (r.vini >= s["warn_current"])
    r.latch("near_a_limit", near, 0.05, release_delay=1, outputs=r.spare("warning"))

    # It heats only while a charger is there, so that it cannot drain the pack.
    cold, warm, charger = r.signal(TH) <= s["heat_below"], r.signal(TH) >= s["heat_until"], r.vm <= -0.02
    r.latch("heating", cold & charger, 2, release=warm | ~charger, outputs=r.spare("heater"))
