"""What `replay` and `simulate` share: checks before a run, and its result."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellwarden.settings import Settings
from cellwarden_tools import datasheets
from cellwarden_tools.api.timeline import Entry
from cellwarden_tools.datasheets import corners, limits
from cellwarden_tools.errors import UserError

if TYPE_CHECKING:
    from cellwarden_tools.charts.run import Run

_LONGEST_EMULATION_S = 300


def figures_used(corner: str, ambient: float) -> str:
    return "with its typical figures" if corner == "typical" else f"at its {corner} corner for {ambient:g} °C"


def corner_cautions(settings: Settings, corner: str, ambient: float, on_a_board: bool) -> list[str]:
    """`settings` are those at the corner."""
    if corner != "typical" and not datasheets.has_tolerances(settings):
        return [f"the {settings.part} has no tolerances, so --corner moves nothing"]
    if corner == "typical" and ambient != limits.ROOM_C:
        return ["--ambient widens the limits, and moves no typical figure: add --corner earliest or latest"]
    return corners.left_typical_on_a_board(settings) if on_a_board else []


def check_outputs(source: Path, plot: Path | None, vcd: Path | None) -> None:
    if plot and plot.suffix.lower() not in (".png", ".svg"):
        raise UserError(f"--plot {plot}: give a name that ends in .png or .svg")
    for path in filter(None, (plot, vcd)):
        if not path.parent.is_dir():
            raise UserError(f"cannot write {path}: there is no folder {path.parent}")
        if path.exists() and source.exists() and path.samefile(source):
            raise UserError(f"{path} is the input itself: give another name")


def check_emulation(on: str, seconds: float, remedy: str) -> None:
    if on == "rp2040" and seconds > _LONGEST_EMULATION_S:
        raise UserError(f"emulating {seconds:.0f} s would take at least {seconds / 45:.0f} minutes: {remedy}")


def as_json(settings: Settings, on: str, entries: list[Entry]) -> dict[str, Any]:
    """What the JSON of a replay and of a simulation share."""
    return {"part": settings.part, "cells": settings.cells, "runtime": on, "timeline": [e.as_json() for e in entries]}


def save(run: "Run", plot: Path | None, vcd: Path | None) -> None:
    if plot:
        from cellwarden_tools.charts.plot import draw

        draw(run, plot)
    if vcd:
        from cellwarden_tools.charts.vcd import write

        write(run, vcd)
