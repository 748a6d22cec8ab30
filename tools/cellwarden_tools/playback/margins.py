"""How near a recording came to each limit, and what a replay of it cannot tell."""

from dataclasses import dataclass

import numpy as np

from cellwarden.families import thermistor
from cellwarden.settings import Settings, units
from cellwarden_tools.api.timeline import Timeline
from cellwarden_tools.playback.feed import Feed, Integers, Rows

# Each limit's signal, and whether it is an upper limit.
LIMITS = {
    "vcu": ("cell_max", True),
    "vdl": ("cell_min", False),
    "vdiov1": ("sense", True),
    "vdiov2": ("sense", True),
    "vshort": ("sense", True),
    "vciov": ("sense", False),
    "rthch": ("th_charging", True),
    "rthcl": ("th_charging", False),
    "rthdh": ("th_otherwise", True),
    "rthdl": ("th_otherwise", False),
}


@dataclass(frozen=True)
class Margin:
    """`margin` is negative if the recording passed the limit, whether or not for long enough to trip."""

    item: str
    unit: str
    limit: float
    nearest: float
    margin: float
    t: float


def charging(feed: Feed, rows: Rows, settings: Settings) -> np.ndarray:
    """Where this part, with both FETs on, takes its charging limits for the temperature."""
    if "vflow" in settings.values:  # those of a PACK hold unless it discharges
        return np.asarray(rows["vini"] < round(settings.values["vflow"] * 1e6))
    level = settings.values.get("vchg", settings.family.VCHG)
    found: np.ndarray = feed.vm(rows, 0) <= round(level * 1e6)
    return found


def cell_extremes(feed: Feed, rows: Rows) -> dict[str, Integers]:
    cells = np.array([rows[f"cell{cell + 1}"] for cell in range(min(feed.settings.cells, len(feed.recording.cells)))])
    return {"cell_max": cells.max(axis=0), "cell_min": cells.min(axis=0)}


def margins(feed: Feed, start: int = 0, end: int | None = None) -> list[Margin]:
    s = feed.settings.values
    nearest: dict[str, tuple[int, int]] = {}
    for rows in feed.rows(start, end):
        time = rows["time"]
        signals = {name: (values, time) for name, values in cell_extremes(feed, rows).items()}
        if feed.judges_current:
            signals["sense"] = (feed.sense(rows), time)
        if "th" in rows:
            charger = charging(feed, rows, feed.settings)
            signals["th_charging"] = (rows["th"][charger], time[charger])
            signals["th_otherwise"] = (rows["th"][~charger], time[~charger])
        for key, (signal, upper) in LIMITS.items():
            if key in s and signal in signals and len(signals[signal][0]):
                values, times = signals[signal]
                at = values.argmax() if upper else values.argmin()
                if key not in nearest or (values[at] - nearest[key][0]) * (1 if upper else -1) > 0:
                    nearest[key] = (int(values[at]), int(times[at]))
    found = []
    for key in (key for key in LIMITS if key in nearest):
        limit, value, unit = s[key], nearest[key][0] / 1e6, "V"
        if key.startswith("rth"):
            limit, value, unit = (*(round(thermistor.celsius(ratio, s), 2) for ratio in (limit, value)), "°C")
        margin = round((limit - value) * (1 if LIMITS[key][1] else -1), 6)
        found.append(Margin(key, unit, limit, value, margin, nearest[key][1] / 1e6))
    return found


def cautions(feed: Feed, timeline: Timeline) -> list[str]:
    recording, settings = feed.recording, feed.settings
    s = settings.values
    found = []
    if recording.pack_cells not in (None, settings.cells):
        found.append(f"the pack has {recording.pack_cells} cells, and the {settings.part} watches {settings.cells}")
    elif len(recording.cells) < settings.cells and not recording.pack_cells:
        found.append(f"the file's one cell stands for each of the part's {settings.cells}")
    has_current_limit = any(key in s for key, (signal, _) in LIMITS.items() if signal == "sense")
    if has_current_limit and feed.sensing_cautions:
        found += feed.sensing_cautions
    elif has_current_limit and not feed.judges_current:
        reason = (
            "give --shunt"
            if "current" in recording.roles
            else "no current was found for --shunt; map one with --column current=NAME, or vini=NAME"
        )
        found.append(f"current protection is not judged: {reason}")
    if feed.shunt and "vini" in recording.roles:
        found.append("--shunt is not used, since the file gives VINI itself")
    if "rthch" in s and not {"temp", "th_ratio"} & set(recording.roles):
        found.append("the file has no temperature, so 25 °C is assumed")
    elif "rthch" in s and "vflow" not in s and feed.assumed:
        found.append(f"whether the charging limits apply depends on VM. {feed.assumed[0]}: see --shunt and --fets")
    if unused := [
        pin for pin in ("ctl", "ctlc", "ctld", "psi") if pin in recording.roles and pin not in settings.family.INPUTS
    ]:
        found.append(f"the {settings.part} has no {', '.join(unused)} pin, so that column is ignored")
    delays = ["tcu", "tdl", "tdet"] + ["tdiov1", "tdiov2", "tshort", "tciov"] * feed.judges_current
    if not recording.pin_trace and (short := [key for key in delays if s.get(key, 1e9) < 2 * recording.interval]):
        found.append(
            f"samples are {units.show(recording.interval, 's')} apart, too far to judge {', '.join(short)}: "
            "each is taken to hold until the next, and anything between them is unseen"
        )
    if any(not (entry.co and entry.do) for entry in timeline):
        found.append("a replay is open loop: the recorded current goes on after a trip; `simulate` closes the loop")
    return found
