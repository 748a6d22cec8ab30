"""PACK: a general protector for 1 to 16 cells, with current, temperature and balancing. It copies no chip."""

from cellwarden.conditions import NEVER
from cellwarden.engine import BLEED_HIGH, CO_OFF, DO_OFF, NO_BALANCE, PULL_VDD, PULL_VSS, TH
from cellwarden.families import common, thermistor
from cellwarden.rules import WATCHES_CELLS, Rules

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.rules import Values

NAME, PREFIX = "PACK", "PACK-"
MAKER = "cellwarden"
CELLS = (1, 4, 16)
SENSE = "vini"
INPUTS = {"vini": 0.0, "vm": 0.0, "th": 0.5}
KEYS = (
    "vcu vcl vbu vbl vdl vdu v0inh tcu tdl vdiov1 vdiov2 vshort vciov tdiov1 tdiov2 tshort tciov "
    "charge_max_c charge_min_c discharge_max_c discharge_min_c hysteresis_c vflow vdiov_cold cold_c ntc_r25 ntc_b rth"
)
MAKEABLE = ""
# A level that is not given keeps below another: where it would not, it moves to this many volts under that one.
KEEPS_BELOW = (("vbu", "vcu", 0.1), ("vbl", "vbu", 0.05), ("v0inh", "vdl", 0.5))
VCHG = -0.020
THERMISTOR_PERIOD, TTH = 0.512, 2.0
MUST_CUT = {
    "charging_temperature": ("not rthcl < th < rthch and vini < vflow", "co", "tth"),
    "discharging_temperature": ("not rthdl < th < rthdh", "co do", "tth"),
}
# The mean's level and delay, against the first level's. A board's mean is noisy, and any mean outlasts an inrush.
_MEAN_MARGIN, _MEAN_DELAYS = 1.1, 1.25
_BALANCE_DELAY = 1.0
_LOAD_GONE_SHARE = 0.5  # of VDD, on VM
# For each temperature: its status, its setting, the key of its thermistor ratio, and whether it is an upper limit.
_TEMPERATURES = (
    ("charge_hot", "charge_max_c", "rthch", True),
    ("charge_cold", "charge_min_c", "rthcl", False),
    ("discharge_hot", "discharge_max_c", "rthdh", True),
    ("discharge_cold", "discharge_min_c", "rthdl", False),
)

# `docs/families/pack.md` has the sources.
#   vcu  vcl  vbu  vbl  vdl  vdu  v0inh; the highest and lowest temperature for charging, and for discharging
PARTS = """
NMC 4.25 4.05 4.15 4.10 3.00 3.50 2.0 45 0 60 -20
LFP 3.65 3.40 3.50 3.45 2.50 3.10 1.5 45 0 60 -20
LTO 2.70 2.50 2.60 2.55 1.90 2.10 1.0 45 0 60 -20
NA 3.95 3.80 3.85 3.80 1.80 2.30 1.0 45 0 60 -20
"""


def listed(row: "list[str]") -> "Values":
    keys = "vcu vcl vbu vbl vdl vdu v0inh charge_max_c charge_min_c discharge_max_c discharge_min_c"
    s = common.numbers(keys, row[1:])
    s.update(tcu=2.0, tdl=2.0, hysteresis_c=5.0, ntc_b=3435.0, vflow=0.0055)
    s.update(vdiov1=0.050, vdiov2=0.100, vshort=0.200, vciov=-0.025)
    s.update(tdiov1=0.32, tdiov2=0.02, tshort=280e-6, tciov=0.32)
    return s


def derive(s: "Values") -> None:
    """Add each temperature's ratio, and refuse what makes no sense for this family alone."""
    for _, key, ratio_key, _ in _TEMPERATURES:
        s[ratio_key] = _ratio(s[key], s)
        if not 0.03 <= s[ratio_key] <= 0.97:
            raise ValueError("%s: the thermistor cannot tell %g C from a broken wire" % (key, s[key]))
    for use in ("charge", "discharge"):
        if s[use + "_max_c"] - s[use + "_min_c"] <= 2 * s["hysteresis_c"]:
            raise ValueError("%s_min_c: it must be more than twice hysteresis_c below %s_max_c" % (use, use))
    if ("vdiov_cold" in s) != ("cold_c" in s):
        raise ValueError("vdiov_cold: give both it and cold_c, or neither")


def declare(r: Rules, s: "Values") -> None:
    _currents(r, s)
    _cells(r, s)
    _temperatures(r, s)


def _ratio(celsius: float, s: "Values") -> float:
    return round(thermistor.ratio(celsius, s) * 10000) / 10000


def _currents(r: Rules, s: "Values") -> None:
    past = {key: r.vini >= s[key] for _, key, _ in common.LEVELS}
    mean_is_past = r.mean >= _MEAN_MARGIN * s["vdiov1"]
    if "cold_c" in s:
        is_cold = r.signal(TH) <= _ratio(s["cold_c"], s)
        past["vdiov1"] = (is_cold & (r.vini >= s["vdiov_cold"])) | past["vdiov1"]
        mean_is_past = (is_cold & (r.mean >= _MEAN_MARGIN * s["vdiov_cold"])) | mean_is_past
    load_gone = r.vm_at_most_share(_LOAD_GONE_SHARE) & ~past["vdiov1"] & ~r.active("overloaded")
    common.discharge_current(r, s, past, None, load_gone)
    common.charge_current(r, s, r.co_on, r.vm >= r.guard_band)

    # Each trough of a chopped current restarts those delays, and so does each retry into a load's capacitor. So the
    # mean sets the same statuses, which release as above. A discharge then stays off for at least one delay.
    delay = min(_MEAN_DELAYS * s["tdiov1"], 300)
    overloaded = r.latch("overloaded", mean_is_past & r.do_on, delay, release_delay=s["tdiov1"], counts_down=True)
    r.latch("discharge_overcurrent_1", overloaded, release=NEVER)
    mean_is_past, delay = r.mean <= _MEAN_MARGIN * s["vciov"], min(_MEAN_DELAYS * s["tciov"], 300)
    r.latch("charge_overcurrent", mean_is_past & r.co_on, delay, NEVER, counts_down=True)
    r.drive(PULL_VSS, common.OVERCURRENTS, unless=("overdischarge",))
    r.drive(PULL_VDD, ("charge_overcurrent",), unless=common.OVERCURRENTS)


def _cells(r: Rules, s: "Values") -> None:
    # A load draws its current through the body diode of an off CO, and a charger through that of an off DO. So without
    # a charger, or with one, the hysteresis is dropped, and the FET comes on again.
    release = (r.all_cells <= s["vcl"]) | (r.vm >= r.guard_band)
    r.latch("overcharge", r.any_cell > s["vcu"], s["tcu"], release, 0, CO_OFF, at_start=True, role=WATCHES_CELLS)
    release, outputs = (r.all_cells >= s["vdu"]) | (r.vm <= VCHG), DO_OFF | PULL_VDD
    r.latch("overdischarge", r.any_cell < s["vdl"], s["tdl"], release, 0, outputs, at_start=True, role=WATCHES_CELLS)
    r.latch("zero_volt_inhibit", r.any_cell <= s["v0inh"], outputs=CO_OFF)
    # With the charger left on, only the bypasses can end an overcharge. So they then take every cell down to vcl.
    r.balance(r.each_cell > s["vbu"], r.each_cell <= s["vbl"], _BALANCE_DELAY, min(s["vcl"], s["vcu"]))
    r.drive(BLEED_HIGH, ("overcharge",))


def _temperatures(r: Rules, s: "Values") -> None:
    ratio, hysteresis = r.signal(TH), s["hysteresis_c"]
    for use, hot_key, cold_key, outputs in (
        ("charge", "rthch", "rthcl", 0),
        ("discharge", "rthdh", "rthdl", CO_OFF | DO_OFF),
    ):
        hot, cold = ratio >= s[hot_key], ratio <= s[cold_key]
        cooled = ratio < _ratio(s[use + "_max_c"] - hysteresis, s)
        warmed = ratio > _ratio(s[use + "_min_c"] + hysteresis, s)
        # One timer serves both limits, so that a loose thermistor that jumps between them cannot restart it.
        run_out = r.latch(use + "_temperature_timer", hot | cold, TTH, at_start=True)
        r.latch(use + "_hot", run_out & hot, 0, cooled, TTH, outputs, at_start=True)
        r.latch(use + "_cold", run_out & cold, 0, warmed, TTH, outputs, at_start=True)
    # While the pack discharges, nothing charges it, and an off CO would only heat its body diode.
    r.latch("discharging", (r.mean >= s["vflow"]) & (r.vini > -s["vflow"]) & (r.vm > VCHG))
    r.drive(CO_OFF, ("charge_hot", "charge_cold"), unless=("discharging",))
    r.drive(NO_BALANCE, ("charge_hot", "discharge_hot"))


def releases(s: "Values") -> "dict[str, str]":
    words = {
        "overcharge": "at {vcl}, or at {vcu} without a charger",
        "overdischarge": "at {vdu}, or at {vdl} with a charger",
        "charge_overcurrent": "when the charger is removed",
    }
    for status, key, _, is_upper in _TEMPERATURES:
        side, celsius = ("below", s[key] - s["hysteresis_c"]) if is_upper else ("above", s[key] + s["hysteresis_c"])
        words[status] = "after 2 s %s %g C" % (side, celsius)
        words[status] += " (CO is on while the pack discharges)" if status.startswith("charge") else ""
    return words
