"""Cut a part's proof into explorations that end in minutes, and say what that leaves out."""

from itertools import combinations

from cellwarden.settings import Settings
from cellwarden_tools.parts.faults import Faults
from cellwarden_tools.proof.regions import Regions

_MOST_CELLS = 3  # of a part that latches each cell by itself


def plan(settings: Settings) -> tuple[list[tuple[Settings, list[str]]], list[str]]:
    """The part and the groups of inputs for each exploration, and what they do not cover."""

    def with_cells(count: int) -> Settings:
        return settings.changed(cells=max(count, settings.cell_range[0]))

    space = Regions(settings, Faults(settings))
    groups, passes, gaps = space.groups(), [], []
    if space.has_banks and settings.cells > 1:
        several, settings = with_cells(min(settings.cells, _MOST_CELLS)), with_cells(1)
        passes.append((several, ["cells"]))
        gaps.append(f"the cells vary on a chain of {several.cells}, and the other inputs on one of {settings.cells}")
    if len(groups) < 4 and not (space.has_banks and "heat" in groups):
        return [*passes, (settings, groups)], gaps
    gaps.append("two groups of inputs vary at a time, while the others rest")
    return passes + [(settings, list(pair)) for pair in combinations(groups, 2)], gaps
