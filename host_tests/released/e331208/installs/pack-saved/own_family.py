"""A PACK with a pin that warns of a heavy load."""

NAME = "MY-PACK"
BASE = "PACK-NMC"
SETTINGS = {"warn_current": "0.2A"}
STATUSES = ["heavy_load"]
SPARE_OUTPUTS = ["warning"]


def declare(r, s):
    heavy = r.vini >= s["warn_current"]
    r.latch("heavy_load", heavy, 0.01, outputs=r.spare("warning"), counts_down=True)
