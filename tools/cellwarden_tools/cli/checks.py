"""`verify` and `bench`: measure the protector."""

from dataclasses import dataclass
from typing import Annotated

from typer import Argument, Exit, Option

from cellwarden.settings import parts, units
from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family


@dataclass
class Narrowing:
    only: Annotated[list[str] | None, Option(metavar="GROUP", help="Only this group, such as current.")] = None
    cell: Annotated[list[int] | None, Option(metavar="N", help="Measure the cell levels only on this cell.")] = None


def verify(
    where: options.Where,
    narrowing: Narrowing,
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="The parts to measure.")] = None,
    every: Annotated[
        bool, Option("--all", help="Measure every part, and the options that no listed part has.")
    ] = False,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    noise: Annotated[
        int | None, Option(metavar="SEED", help="On rp2040: use a realistic ADC, and calibrate first.")
    ] = None,
    json: options.Json = False,
    family: options.Family = None,
    shunt: options.Shunt = None,
) -> None:
    """Carry out the datasheet's measurements, and judge them by its limits. Exits with 1 if one fails."""
    from cellwarden_tools import datasheets
    from cellwarden_tools.verification import run

    own = own_family.load(family)
    if own and not (names or every):
        names = own_family.part_names(own)
    if bool(names) == every:
        raise UserError("give the names of some parts, or --all")
    names = names or list(dict.fromkeys(datasheets.parts() + parts.names(own)))
    ohms = options.ohms("--shunt", shunt)
    wanted = [options.settings(name, cells, overrides, own, ohms, ohms) for name in names]
    on = where.on
    variants = datasheets.variants() if every and not (cells or overrides or on == "rp2040") else []
    request = run.Request(on, where.loaded_board(), narrowing.only, narrowing.cell, noise)
    with output.progress("measuring") as progress:
        results, not_checked = run.verify(wanted, variants, request, progress)
    failed = [result for result in results if not result.passed]
    if json:
        output.print_json({"runtime": on, "results": [each.as_json() for each in results], "not_checked": not_checked})
    else:
        rows = []
        for r in failed if every else results:
            unit = {"v": "V", "t": "s"}.get(r.item[0], "")
            low, typical, high, *seen = (
                v if v is None else units.show(v, unit) for v in (r.min, r.typ, r.max, r.lowest, r.highest)
            )
            measured = " to ".join(dict.fromkeys(filter(None, seen))) or "no response"
            figures = [""] * 4 if r.min == r.max else [low, typical, high, measured]  # a check of the outputs has none
            rows.append([r.part, r.item, r.cell or "", *figures, "pass" if r.passed else "FAIL: " + r.problem])
        if rows:
            output.table(["part", "item", "cell", "min", "typ", "max", "measured", ""], rows)
        measured_parts = "1 part" if len(wanted) == 1 else f"{len(wanted)} parts"
        print(f"{len(results) - len(failed)} of {len(results)} measurements pass, on {measured_parts}, on {on}")
        output.not_checked(not_checked)
    if failed:
        raise Exit(1)


def bench(
    only: Annotated[str | None, Option(metavar="WHAT", help="host, rp2040, esp32, or one Pico board.")] = None,
    full: Annotated[bool, Option("--full", help="Ten seconds of garbage collection, and ten million rows.")] = False,
    json: options.Json = False,
) -> None:
    """Measure the tick on the emulated RP2040, and the speed of the host tools."""
    from cellwarden_tools.bench.run import measure

    with output.progress("measuring") as progress:
        result = measure(only, full, progress)
    if json:
        return output.print_json(result)
    for title, rows in (
        ("Emulated RP2040, 125 MHz; times are per 250 µs", result.get("rp2040")),
        ("ESP32: an estimate from its stand-in, per callback; no ESP32 was timed", result.get("esp32")),
        ("Host", result.get("host", {}).get("recordings")),
    ):
        if rows:
            print(title)
            columns = [[key, *(row[key] for row in rows)] for key in rows[0]]
            output.table(columns[0], columns[1:])
            print()
    if "rp2040" in result:
        print(f"an empty hard interrupt: {result['empty_interrupt_us']} µs")
    if "host" in result:
        print(f"ten simulated hours on three cells: {result['host']['simulate_10h_s']} s")
