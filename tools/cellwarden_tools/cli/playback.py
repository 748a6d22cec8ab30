"""`replay` and `select`: run a protector against a recording."""

from dataclasses import asdict, dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from cellwarden.settings import units
from cellwarden_tools.cli import options, output, reading
from cellwarden_tools.cli.charts import Charts
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts.filters import Filter
from cellwarden_tools.runtimes import TITLES

if TYPE_CHECKING:
    from cellwarden_tools.playback.margins import Margin
    from cellwarden_tools.playback.select import Choice
    from cellwarden_tools.recordings.recording import Recording

_BEST_FEW = 5


@dataclass
class Resistances:
    shunt: Annotated[str | None, Option(metavar="R", help="The current-sense resistance, such as 5mOhm.")] = None
    fets: Annotated[
        str | None, Option(metavar="R", help="Both FETs' resistance. Some parts sense their current across it.")
    ] = None

    def ohms(self) -> tuple[float | None, float | None]:
        return options.ohms("--shunt", self.shunt), options.ohms("--fets", self.fets)


@dataclass
class Span:
    start: Annotated[str, Option("--from", metavar="T", help="Start here, in seconds from the first row.")] = "0"
    stop: Annotated[str | None, Option("--to", metavar="T", help="Stop here.")] = None

    def microseconds(self) -> tuple[int, int | None]:
        last = None if self.stop is None else round(options.quantity("--to", self.stop, "s") * 1e6)
        return round(options.quantity("--from", self.start, "s") * 1e6), last


def replay(
    file: reading.Files,
    chosen: options.ChosenPart,
    resistances: Resistances,
    where: options.Where,
    span: Span,
    figures: options.Figures,
    charts: Charts,
    read_as: reading.Reading,
    json: options.Json = False,
) -> None:
    """Run a recording through a protector: would it have tripped, and how nearly?"""
    from cellwarden_tools.charts.run import of_replay
    from cellwarden_tools.playback.outcome import Outcome, Request, for_its_cells

    shunt, fets = resistances.ohms()
    wanted = chosen.settings(shunt, fets or shunt)
    request = Request(
        shunt, fets, figures.corner, figures.degrees, where.on, where.loaded_board(), *span.microseconds()
    )
    charts.check(file[0])
    if len(file) > 1 and charts:
        raise UserError("--plot and --vcd show one recording: give only one file")
    results = []
    for recording in read_as.recordings(file, chosen.cells):
        settings = for_its_cells(wanted, recording) if chosen.cells is None else wanted
        with output.progress("replaying") as progress:
            found = Outcome(recording, settings, request, progress)
        charts.save(of_replay(found.feed, found.timeline, found.entries, request.first, found.end))
        result = output.run_as_json(settings, where.on, found.entries)
        result |= {"input": recording.summary(), "understood": recording.understood}
        result |= {"corner": figures.corner, "ambient_c": figures.degrees, "assumed": found.feed.assumed}
        results.append(result | {"margins": [asdict(margin) for margin in found.margins], "warnings": found.warnings})
        output.warn(_of_its_file(recording.warnings if json else found.warnings, recording, file))
        if not json and len(file) == 1:
            reading.describe(recording)
            print("\n".join([f"{settings.part} on {TITLES[where.on]}, {figures.in_words()}", *found.feed.assumed]))
            output.timeline(found.entries)
            print()
            _print_margins(found.margins)
    if len(file) > 1:
        _summarise([{"file": str(path)} | result for path, result in zip(file, results, strict=True)], json)
    elif json:
        output.print_json(results[0])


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
    resistances: Resistances,
    read_as: reading.Reading,
    cells: Annotated[int | None, Option(metavar="N", help="Let a file's one cell stand for this many.")] = None,
    json: options.Json = False,
    ambient: options.Ambient = "25C",
    family: options.Families = None,
    maker: options.Maker = None,
    every: Annotated[bool, Option("--all", help="Show every part, and not only the best few of each verdict.")] = False,
) -> None:
    """Say which parts would let a recording through, at both ends of their tolerances."""
    from cellwarden_tools.playback.select import cautions, worst_of
    from cellwarden_tools.playback.select import select as choose

    (shunt, fets), degrees, wanted = resistances.ohms(), options.ambient(ambient), Filter(family, maker)
    results, by_file = [], {}
    for recording in read_as.recordings(file, cells):
        count = min(recording.pack_cells or len(recording.cells), 16) if cells is None else cells
        with output.progress("judging") as progress:
            by_file[recording.path] = choose(recording, count, shunt, progress, fets, degrees, wanted.families)
        warnings = recording.warnings + cautions(recording, by_file[recording.path], shunt, fets, degrees, wanted.own)
        results.append({"input": recording.summary(), "understood": recording.understood, "warnings": warnings})
        if not json:
            reading.describe(recording)
        output.warn(_of_its_file(recording.warnings if json else warnings, recording, file))
    judged = worst_of(by_file)
    if json and len(file) == 1:
        return output.print_json({"parts": [asdict(choice) for choice, _ in judged], "ambient_c": degrees} | results[0])
    if json:
        files = [{"file": str(path)} | result for path, result in zip(file, results, strict=True)]
        parts = [asdict(choice) | {"file": str(path)} for choice, path in judged]
        return output.print_json({"parts": parts, "ambient_c": degrees, "files": files})
    choices = [
        replace(choice, limit=f"{choice.limit} in {path}") if len(file) > 1 else choice for choice, path in judged
    ]
    print(f"Judged by the datasheets' limits at {degrees:g} °C; --ambient gives those at another temperature")
    _print_choices(choices, every, wanted.own.NAME if wanted.own else None)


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
