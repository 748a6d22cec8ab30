"""Make a plan's legend, with what releases each status in words."""

from cellwarden.board.legend import CURRENT_LEVELS, Legend, volts
from cellwarden.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable
    from typing import Any

RATIOS = {"charge_hot": "rthch", "charge_cold": "rthcl", "discharge_hot": "rthdh", "discharge_cold": "rthdl"}
_PINS = {"charge_inhibit": "CTLC", "discharge_inhibit": "CTLD", "power_save": "PSI"}


def describe(settings: Settings, statuses: "Iterable[str]", shunt: "float | None", facts: "dict[str, Any]") -> Legend:
    """`facts` are those that need a board."""
    family = settings.family
    own_words, releases = family.releases(settings.values), {}
    for status in statuses:
        releases[status] = _release(status, settings, own_words)
    facts.update(part=settings.part, family=family.NAME, cells=settings.cells, values=settings.values, shunt=shunt)
    facts.update(warnings=settings.warnings, inputs=family.INPUTS, sense=family.SENSE, releases=releases)
    facts.update(spare_outputs=family.SPARE_OUTPUTS, shares_a_timer=family.SHARED_TIMER)
    facts["capacitors"] = {capacitor: delay for capacitor, (delay, _) in family.CAPACITORS.items()}
    facts["ctl_levels"] = family.CTL_LEVELS if "ctl" in family.INPUTS else {}
    return Legend(facts)


def _release(status: str, settings: Settings, own_words: "dict[str, str]") -> str:
    values, family = settings.values, settings.family
    words = own_words.get(status, "")
    if words:
        shown = {key: volts(values[key]) if key[0] == "v" else values[key] for key in values if "{%s}" % key in words}
        return words.format(**shown)
    if status == "sensor_fault":
        return "after 1 s of good readings"
    if settings.is_own and (status in family.STATUSES or not settings.own_family.base):
        return "as its rule says"
    if status == "charge_overcurrent":
        return "when a load replaces the charger"
    if status in CURRENT_LEVELS:
        return "with a charger" if values.get("overcurrent_release") == "charger" else "when the load is removed"
    if status in RATIOS:
        return "after 2 s inside the temperature limits"
    if status in _PINS:
        pin = "CTL" if "ctl" in family.INPUTS else _PINS[status]
        return "when %s is %s" % (pin, "high" if family.INPUTS.get(pin.lower()) else "low")
    if status == "zero_volt_inhibit" and values.get("v0inh", family.V0INH):
        return "above " + volts(values.get("v0inh", family.V0INH))
    return "with a charger"
