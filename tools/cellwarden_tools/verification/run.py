"""Carry out the measurements of several parts, and say what those leave unchecked."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.errors import UserError
from cellwarden_tools.verification import gaps, report


@dataclass(frozen=True)
class Request:
    on: str
    board: Board | None
    groups: list[str] | None  # else all
    cells: list[int] | None  # those on which the cell levels are measured, or else all
    noise_seed: int | None  # for a realistic ADC


def verify(
    wanted: list[Settings], variants: list[Settings], request: Request, progress: Callable[[float], None]
) -> tuple[list[report.Result], list[str]]:
    """The results, and what was not checked. `variants` are parts with an option that no listed part has."""
    if unknown := set(request.groups or ()) - set(report.GROUPS):
        raise UserError(f"--only {unknown.pop()}: give {', '.join(report.GROUPS)}")
    if request.noise_seed is not None and request.on != "rp2040":
        raise UserError("--noise needs an ADC: add --on rp2040")
    if any(not 1 <= number <= settings.cells for number in request.cells or () for settings in wanted):
        raise UserError(f"--cell: give 1 to {min(settings.cells for settings in wanted)}")
    groups, results = request.groups or report.GROUPS, []
    parts_by_gap: dict[str, list[str]] = {}
    for done, settings in enumerate(wanted + variants):
        progress(done / len(wanted + variants))
        with ExitStack() as devices:
            start = partial(_start, devices, settings, request)
            restart = start if settings.is_own else None
            found = report.verify(settings, start(), request.on != "rp2040", groups, request.cells, restart)
        if settings in variants:
            found = [replace(each, item=f"{each.item} with {next(iter(settings.overrides))} set") for each in found]
        else:
            for gap in gaps.of_part(settings, found):
                parts_by_gap.setdefault(gap, []).append(settings.part)
        results += found
    if not results:
        raise UserError("these parts have no measurement" + " in the groups given with --only" * bool(request.groups))
    not_checked = [gap + _of_which_parts(some, len(wanted)) for gap, some in parts_by_gap.items()]
    return results, not_checked + gaps.of_run(request.on, groups, bool(request.cells))


def _of_which_parts(names: list[str], measured: int) -> str:
    if len(names) == measured:
        return ""
    return f" (on {', '.join(names)})" if len(names) <= 3 else f" (on {names[0]} and {len(names) - 1} more)"


def _start(devices: ExitStack, settings: Settings, request: Request) -> Protector:
    if request.noise_seed is None:
        return devices.enter_context(Protector(settings, on=request.on, board=request.board))
    from cellwarden_tools.verification.calibrated import calibrated_protector

    return devices.enter_context(calibrated_protector(settings, request.board, request.noise_seed))
