"""`parts` and `boards`: list, or show one."""

from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

from cellwarden.board import unprotected
from cellwarden.settings import Settings, units
from cellwarden.settings import parts as catalogue
from cellwarden_tools import datasheets
from cellwarden_tools.cli import options, output
from cellwarden_tools.datasheets import capacitors
from cellwarden_tools.datasheets.limits import ROOM_C, cautions, limits
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts.filters import Filter

Name = Annotated[str | None, Argument(metavar="[NAME]", help="Show this one.")]
_COLUMNS = ("vcu", "vcl", "vdl", "vdu", "vdiov1", "vshort", "vciov")


def _as_json(settings: Settings) -> dict[str, Any]:
    return {
        "part": settings.part,
        "family": settings.family.NAME,
        "maker": settings.family.MAKER,
        "cells": settings.cell_range,
        "settings": settings.values,
    }


def _cells(settings: Settings) -> str:
    return "-".join(map(str, sorted(set(settings.cell_range))))


def _origin(settings: Settings) -> str:
    family, own = settings.family, settings.own_family
    if settings.is_own:
        return f"from {own.path}, with the tolerances of the {own.base_part}" if own.base else f"from {own.path}"
    return f"of the {family.NAME} family by {family.MAKER}"


def parts(
    name: Name = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
    ambient: options.Ambient = "25C",
    family: options.Families = None,
    maker: options.Maker = None,
    cells: Annotated[int | None, Option(metavar="N", help="Only the parts that take this many cells.")] = None,
    shunt: options.Shunt = None,
) -> None:
    """List the parts, or show one's settings and tolerances."""
    degrees, chosen = options.ambient(ambient), Filter(family, maker)
    if name is None:
        if overrides:
            raise UserError("--set needs a part's name")
        if degrees != ROOM_C:
            output.warn(["the list has typical figures, which --ambient does not move: name a part for its limits"])
        every = [Settings(name, family=chosen.own) for name in catalogue.names(chosen.own)]
        every = [each for each in every if each.family in chosen.families]
        every = [each for each in every if cells is None or each.cell_range[0] <= cells <= each.cell_range[1]]
        if not every:
            output.warn(["no part fits all of --family, --maker and --cells"])
        if json:
            return output.print_json([_as_json(settings) for settings in every])
        rows = (
            [
                s.part,
                _cells(s),
                *(f"{s.values[key]:.3f}" if key in s.values else None for key in _COLUMNS),
                s.family.MAKER,
            ]
            for s in sorted(every, key=lambda each: each.is_own)  # so that they stay on the screen
        )
        return output.table(["part", "cells", *_COLUMNS, "maker"], rows)
    ohms = options.ohms("--shunt", shunt)
    settings = options.settings(name, cells, overrides, chosen.own, ohms, ohms)
    warnings = settings.warnings + cautions(settings, degrees)
    spread = {key: ends for key, ends in limits(settings, degrees).items() if datasheets.is_a_tolerance(key, settings)}
    fitted = capacitors.nearest(settings, degrees)
    output.warn(warnings)
    if json:
        extra = {
            "ambient_c": degrees,
            "limits": {key: spread[key]._asdict() for key in spread if key in settings.values},
        }
        extra |= {"capacitors": [asdict(each) for each in fitted], "warnings": warnings}
        return output.print_json(_as_json(settings) | extra)
    sheet = datasheets.of(settings)
    symbols = sheet.get("symbols", {})
    print(f"{settings.part}, {_origin(settings)}; cells: {_cells(settings)}")
    if spread:
        print(f"Limits at {degrees:g} °C; --ambient gives those at another temperature")
    output.table(
        ["setting", "typical", "min", "max"],
        (
            [key + (f" ({symbols[key]})" if key in symbols else ""), settings.show(key)]
            + (
                [settings.show(key, spread[key].min), settings.show(key, spread[key].max)]
                if key in spread
                else ["", ""]
            )
            for key in settings.family.KEYS.split()
            if key in settings.values
        ),
    )
    if "remark" in sheet:
        print(sheet["remark"])
    if settings.family.SENSE == "vm":
        print("It senses its current across the FETs: `replay` and `select` need their resistance, as --fets")
    for each in fitted:
        wanted, shortest, typical, longest = (
            units.show(float(f"{seconds:.3g}"), "s") for seconds in (each.wanted, each.min, each.typ, each.max)
        )
        setting = f"{each.capacitor}={units.show(each.farads, 'F')}"
        print(
            f"For a {each.delay} of {wanted}, the nearest E12 capacitor is {setting}: "
            f"{typical}, from {shortest} to {longest} before its own tolerance"
        )


def boards(
    name: Name = None,
    part: options.Part = None,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    json: options.Json = False,
    family: options.Family = None,
) -> None:
    """List the boards, or show one's pins; with --part, its error budget."""
    from cellwarden_tools.device import boards as known
    from cellwarden_tools.hardware.budget import budget
    from cellwarden_tools.hardware.tables import PIN_HEADERS, pins

    if (cells or overrides or part or family) and not (name and (part or family)):
        raise UserError("an error budget needs both a board's name and --part")
    if name is None:
        every = [known.load(name) for name in known.names()]
        if json:
            return output.print_json([board.description for board in every])
        return output.table(["board", "what it is"], ([board.name, board.description["summary"]] for board in every))
    board = known.load(name)
    settings = options.settings(part, cells, overrides, family, board.shunt) if part or family else None
    lines = budget(board, settings) if settings else []
    if json:
        extra = {"part": settings.part, "budget": [asdict(line) for line in lines]} if settings else {}
        extra |= {"not_protected": unprotected.cases(board, settings)} if settings else {}
        return output.print_json({"channels": {}} | board.description | extra)
    print(f"{board.name}: {board.description.get('summary', board.port)}")
    if not settings:
        return output.table(PIN_HEADERS, pins(board))
    print(f"Error budget for the {settings.part}. Expected errors come from a model of the ADC, not from a board.")
    output.table(
        ["level", "channel", "range", "resolution", "uncalibrated", "calibrated", "tolerance", ""],
        (
            [line.item, line.channel, f"{line.low:.3f} to {line.high:.3f}"]
            + [
                sign + units.show(float(f"{value:.2g}"), "" if line.channel in ("th", "ctl") else "V")
                for sign, value in zip(
                    ("", "±", "±", "±"),
                    (line.resolution, line.uncalibrated, line.calibrated, line.tolerance),
                    strict=True,
                )
            ]
            + [
                "ok"
                if line.uncalibrated <= line.tolerance
                else "calibrate"
                if line.calibrated <= line.tolerance
                else "TOO COARSE"
            ]
            for line in lines
        ),
    )
    output.not_protected(unprotected.cases(board, settings))
