"""Cut a load that is chopped too quickly for the part's own delay, if it is on for more than half of the time."""

from cellwarden.engine import DO_OFF, PULL_VSS

NAME = "CHOP"
BASE = "S-82A1AAC"
SETTINGS = {"tchopped": "200ms"}
STATUSES = ["chopped_overload"]


def declare(r, s):
    overload = (r.vini >= s["vdiov1"]) & r.do_on
    load_gone = r.vm_at_most_share(s["rriov"]) & (r.vini < s["vdiov1"])
    r.latch("chopped_overload", overload, s["tchopped"], load_gone, 0.5, DO_OFF, counts_down=True)
    r.drive(PULL_VSS, ["chopped_overload"], unless=["overdischarge"])
