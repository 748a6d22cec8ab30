"""`replay` and `select`: run a protector against a recording."""

from dataclasses import asdict, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cellwarden.settings import Settings, units
from cellwarden_tools.cli import options, output, reading, runs
from cellwarden_tools.cli.filters import Filter
from cellwarden_tools.datasheets import corners, limits
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes import TITLES

if TYPE_CHECKING:
    from cellwarden_tools.playback.margins import Margin
    from cellwarden_tools.playback.select import Choice
    from cellwarden_tools.recordings.recording import Recording

_BEST_FEW = 5
Shunt = Annotated[str | None, Option("--shunt", metavar="R", help="The current-sense resistance, such as 5mOhm.")]
Fets = Annotated[
    str | None, Option("--fets", metavar="R", help="Both FETs' resistance. Some parts sense their current across it.")
]


def replay(
    file: reading.Files,
    part: options.Part = None,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    shunt: Shunt = None,
    on: options.On = "cpython",
    board: options.EmulatedBoard = None,
    start: Annotated[str, Option("--from", metavar="T", help="Start here, in seconds from the first row.")] = "0",
    stop: Annotated[str | None, Option("--to", metavar="T", help="Stop here.")] = None,
    plot: options.Plot = None,
    vcd: options.Vcd = None,
    json: options.Json = False,
    columns: reading.Columns = None,
    positive: reading.Positive = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    fets: Fets = None,
    ambient: options.Ambient = "25C",
    corner: options.Corner = "typical",
    family: options.Family = None,
    pack_cells: reading.PackCells = None,
    sheet: reading.Sheet = None,
    lines: reading.Lines = None,
    rows: reading.Rows = None,
    newest_first: reading.NewestFirst = False,
    interval: reading.Interval = None,
    mapping: reading.Mapping = None,
    save_mapping: reading.SaveMapping = None,
) -> None:
    """Run a recording through a protector: would it have tripped, and how nearly?"""
    from cellwarden_tools.charts.run import of_replay
    from cellwarden_tools.device import boards
    from cellwarden_tools.playback import margins as nearness
    from cellwarden_tools.playback.feed import Feed
    from cellwarden_tools.playback.replay import replay as run

    ohms, fet_ohms = options.ohms("--shunt", shunt), options.ohms("--fets", fets)
    wanted, on = options.settings(part, cells, overrides, family, ohms, fet_ohms or ohms), options.runtime(on)
    degrees, corner = options.ambient(ambient), options.corner(corner)
    first = round(options.quantity("--from", start, "s") * 1e6)
    last = None if stop is None else round(options.quantity("--to", stop, "s") * 1e6)
    runs.check_outputs(file[0], plot, vcd)
    if len(file) > 1 and (plot or vcd):
        raise UserError("--plot and --vcd show one recording: give only one file")
    given = {"positive": positive, "decimal": decimal, "encoding": encoding, "cells": cells, "sheet": sheet}
    given |= {"pack_cells": pack_cells, "lines": lines, "rows": rows, "newest_first": newest_first}
    given |= {"separator": separator, "interval": interval}
    results = []
    for recording in reading.recordings(file, mapping, save_mapping, columns, **given):
        settings = _for_its_cells(wanted, recording) if cells is None else wanted
        end = round(recording.duration * 1e6)
        if not 0 <= first <= end or (last is not None and last <= first):
            raise UserError(f"--from and --to must lie in order between 0 and the file's end, {recording.duration:g} s")
        end = end if last is None else min(end, last)
        runs.check_emulation(on, (end - first) / 1e6, "choose a few seconds with --from and --to")
        feed = Feed(recording, corners.at_corner(settings, corner, degrees), ohms, fet_ohms)
        with output.progress("replaying") as progress:
            timeline = run(feed, on, first, end, boards.load(board) if board else None, progress).timeline
        entries = [replace(entry, t=round(entry.t + first / 1e6, 6)) for entry in timeline]
        margins = nearness.margins(feed, first, end)
        warnings = settings.warnings + recording.warnings + nearness.cautions(feed, timeline)
        warnings += limits.cautions(settings, degrees) + runs.corner_cautions(
            feed.settings, corner, degrees, on == "rp2040"
        )
        runs.save(of_replay(feed, timeline, entries, first, end), plot, vcd)
        result = runs.as_json(settings, on, entries) | {
            "input": recording.summary(),
            "understood": recording.understood,
        }
        result |= {"corner": corner, "ambient_c": degrees, "assumed": feed.assumed}
        results.append(result | {"margins": [asdict(margin) for margin in margins], "warnings": warnings})
        output.warn(_of_its_file(recording.warnings if json else warnings, recording, file))
        if not json and len(file) == 1:
            reading.describe(recording)
            print("\n".join([f"{settings.part} on {TITLES[on]}, {runs.figures_used(corner, degrees)}", *feed.assumed]))
            output.timeline(entries)
            print()
            _print_margins(margins)
    if len(file) > 1:
        _summarise([{"file": str(path)} | result for path, result in zip(file, results, strict=True)], json)
    elif json:
        output.print_json(results[0])


def _for_its_cells(settings: Settings, recording: "Recording") -> Settings:
    count, (fewest, most) = len(recording.cells), settings.cell_range
    if recording.pack_cells and fewest <= recording.pack_cells <= most:
        count = recording.pack_cells
    if count == 1 and not (recording.pin_trace and fewest == 1):
        return settings
    if not fewest <= count <= most:
        raise UserError(
            f"{recording.path} has {count} cells, which the {settings.part} cannot take: `select` lists parts that can"
        )
    return settings.changed(cells=count)


def _of_its_file(warnings: list[str], recording: "Recording", files: list[Path]) -> list[str]:
    return [f"{recording.path}: {warning}" for warning in warnings] if len(files) > 1 else warnings


def _summarise(results: list[dict[str, Any]], json: bool) -> None:
    rows, tripped = [], []
    for result in results:
        statuses = dict.fromkeys(name for entry in result["timeline"] for name in entry["status"])
        first = next((f"{entry['t']:.6g}" for entry in result["timeline"] if entry["status"]), "")
        tripped += [result["file"]] * bool(statuses)
        rows.append([result["file"], result["input"]["rows"], first, ", ".join(statuses) or "none"])
    if json:
        return output.print_json({"files": results, "tripped": tripped})
    output.table(["file", "rows", "first trip at (s)", "trips"], rows)
    print(f"The {results[0]['part']} trips in {len(tripped)} of {len(results)} recordings")


def _print_margins(margins: "list[Margin]") -> None:
    output.table(
        ["limit", "level", "nearest", "margin", "at (s)"],
        (
            [
                m.item,
                *(
                    units.show(round(value, 4), "V") if m.unit == "V" else f"{value:.1f} °C"
                    for value in (m.limit, m.nearest, m.margin)
                ),
                f"{m.t:.6g}" + "  exceeded" * (m.margin < 0),
            ]
            for m in margins
        ),
    )


def select(
    file: reading.Files,
    shunt: Shunt = None,
    cells: Annotated[int | None, Option(metavar="N", help="Let a file's one cell stand for this many.")] = None,
    json: options.Json = False,
    columns: reading.Columns = None,
    positive: reading.Positive = None,
    separator: reading.Separator = None,
    decimal: reading.Decimal = None,
    encoding: reading.Encoding = None,
    fets: Fets = None,
    ambient: options.Ambient = "25C",
    family: options.Families = None,
    maker: options.Maker = None,
    every: Annotated[bool, Option("--all", help="Show every part, and not only the best few of each verdict.")] = False,
    pack_cells: reading.PackCells = None,
    sheet: reading.Sheet = None,
    lines: reading.Lines = None,
    rows: reading.Rows = None,
    newest_first: reading.NewestFirst = False,
    interval: reading.Interval = None,
    mapping: reading.Mapping = None,
    save_mapping: reading.SaveMapping = None,
) -> None:
    """Say which parts would let a recording through, at both ends of their tolerances."""
    from cellwarden_tools.playback.select import VERDICTS, cautions
    from cellwarden_tools.playback.select import select as choose

    ohms, fet_ohms, degrees = options.ohms("--shunt", shunt), options.ohms("--fets", fets), options.ambient(ambient)
    wanted = Filter(family, maker)
    given = {"positive": positive, "decimal": decimal, "encoding": encoding, "cells": cells, "sheet": sheet}
    given |= {"pack_cells": pack_cells, "lines": lines, "rows": rows, "newest_first": newest_first}
    given |= {"separator": separator, "interval": interval}
    results: list[dict[str, Any]] = []
    worst: dict[str, tuple[Choice, str]] = {}  # each part's verdict, and the file that decides it
    for recording in reading.recordings(file, mapping, save_mapping, columns, **given):
        count = min(recording.pack_cells or len(recording.cells), 16) if cells is None else cells
        with output.progress("judging") as progress:
            choices = choose(recording, count, ohms, progress, fet_ohms, degrees, wanted.families)
        if worst and worst.keys() != {choice.part for choice in choices}:
            raise UserError(f"{recording.path} has another number of cells than {file[0]}: judge them apart")
        worst = {choice.part: _worse(worst.get(choice.part), choice, str(recording.path)) for choice in choices}
        warnings = recording.warnings + cautions(recording, choices, ohms, fet_ohms, degrees, wanted.own)
        results.append({"input": recording.summary(), "understood": recording.understood, "warnings": warnings})
        if not json:
            reading.describe(recording)
        output.warn(_of_its_file(recording.warnings if json else warnings, recording, file))
    judged = sorted(worst.values(), key=lambda each: VERDICTS.index(each[0].verdict))
    if json and len(file) == 1:
        return output.print_json({"parts": [asdict(choice) for choice, _ in judged], "ambient_c": degrees} | results[0])
    if json:
        files = [{"file": str(path)} | result for path, result in zip(file, results, strict=True)]
        parts = [asdict(choice) | {"file": path} for choice, path in judged]
        return output.print_json({"parts": parts, "ambient_c": degrees, "files": files})
    choices = [
        replace(choice, limit=f"{choice.limit} in {path}") if len(file) > 1 else choice for choice, path in judged
    ]
    print(f"Judged by the datasheets' limits at {degrees:g} °C; --ambient gives those at another temperature")
    _print_choices(choices, every, wanted.own.NAME if wanted.own else None)


def _worse(earlier: "tuple[Choice, str] | None", choice: "Choice", path: str) -> "tuple[Choice, str]":
    """A part's worse verdict of two files, with the shunts that suit both."""
    from cellwarden_tools.playback.select import VERDICTS

    both = [earlier, (choice, path)] if earlier else [(choice, path)]
    worse, path = max(both, key=lambda each: VERDICTS.index(each[0].verdict))
    passing = min((each.shunt_max for each, _ in both if each.shunt_max is not None), default=None)
    tripping = min((each.shunt_trips for each, _ in both if each.shunt_trips is not None), default=None)
    return replace(worse, shunt_max=passing, shunt_trips=tripping), path


def _print_choices(choices: "list[Choice]", every: bool, own: str | None) -> None:
    """A user's own parts are always shown."""
    rows, left_out = [], []
    for verdict, group in groupby(choices, lambda choice: choice.verdict):
        alike = list(group)
        shown = [each for place, each in enumerate(alike) if every or place < _BEST_FEW or each.family == own]
        left_out += [f"{len(alike) - len(shown)} {verdict}"] * (len(shown) < len(alike))
        for each in shown:
            ohms = each.shunt_max and units.show(float(f"{each.shunt_max:.3g}"), "Ohm")
            largest = ohms and f"{'FETs' if each.senses_across_fets else 'shunt'} below {ohms}"
            rows.append([each.part, verdict, each.limit, f"{each.t:.6g}", largest, each.maker, ", ".join(each.lacks)])
    output.table(["part", "verdict", "decided by", "at (s)", "passes with", "maker", "lacks"], rows)
    if left_out:
        print(f"Not shown, by verdict: {', '.join(left_out)}. --all shows them; --family and --maker narrow the list")
