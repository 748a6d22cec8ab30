"""What a run of `verify` did not measure."""

from collections.abc import Collection

from cellwarden.settings import Settings, overrides
from cellwarden_tools import datasheets
from cellwarden_tools.parts.own_family import KEY_OF, own_rules
from cellwarden_tools.verification.report import GROUPS, Result


def of_part(settings: Settings, results: list[Result]) -> list[str]:
    items = {result.item for result in results}
    measured = {key for key in settings.values if any(f"{item}_".startswith(f"{key}_") for item in items)}
    keys = [key for key in settings.family.KEYS.split() if key in settings.values and key not in measured]
    in_other_units = {*KEY_OF.values(), *settings.family.UNITS}
    figures = [key for key in keys if overrides.unit(key) in ("V", "s") or key in in_other_units]
    found = [f"the settings {', '.join(figures)}"] if figures else []
    if not settings.is_own or not settings.own_family.has_rules:
        return found
    if rules := [name for name in own_rules(settings) if KEY_OF.get(name) not in measured]:
        found.append(f"the rules {', '.join(rules)}")
    found.append("releases by a load or a charger, control pins, and every output but CO and DO")
    if not settings.own_family.base and (unstated := measured - datasheets.keys_with_own_tolerances(settings)):
        found.append(
            f"the chip's own limits for {', '.join(sorted(unstated))}: TOLERANCES has none, so usual ones stood in"
        )
    return found


def of_run(on: str, groups: Collection[str], only_some_cells: bool) -> list[str]:
    found = ["supply currents, and the pins' currents and resistances"]
    if left_out := [group for group in GROUPS if group not in groups]:
        found.append(f"the groups {', '.join(left_out)}")
    if only_some_cells:
        found.append("the other cells")
    if on == "rp2040":
        return [*found, "the procedures that need exact inputs, any temperature but 25 °C, and a physical board"]
    return [*found, "any temperature but 25 °C, and a board's ADC and timing, which --on rp2040 adds"]
