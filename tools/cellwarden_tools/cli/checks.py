"""`verify` and `bench`: measure the protector."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

from typer import Argument, Exit, Option

from cellwarden.board import Board
from cellwarden.settings import Settings, parts, units
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family


def verify(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help="The parts to measure.")] = None,
    every: Annotated[
        bool, Option("--all", help="Measure every part, and the options that no listed part has.")
    ] = False,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    on: options.On = "cpython",
    board: options.EmulatedBoard = None,
    only: Annotated[list[str] | None, Option(metavar="GROUP", help="Only this group, such as current.")] = None,
    cell: Annotated[list[int] | None, Option(metavar="N", help="Measure the cell levels only on this cell.")] = None,
    noise: Annotated[
        int | None, Option(metavar="SEED", help="On rp2040: use a realistic ADC, and calibrate first.")
    ] = None,
    json: options.Json = False,
    family: options.Family = None,
    shunt: options.Shunt = None,
) -> None:
    """Carry out the datasheet's measurements, and judge them by its limits. Exits with 1 if one fails."""
    from cellwarden_tools import datasheets
    from cellwarden_tools.device import boards
    from cellwarden_tools.verification import gaps, report

    own = own_family.load(family)
    if own and not (names or every):
        names = own_family.part_names(own)
    if bool(names) == every:
        raise UserError("give the names of some parts, or --all")
    if unknown := set(only or ()) - set(report.GROUPS):
        raise UserError(f"--only {unknown.pop()}: give {', '.join(report.GROUPS)}")
    on = options.runtime(on)
    if noise is not None and on != "rp2040":
        raise UserError("--noise needs an ADC: add --on rp2040")
    names = names or list(dict.fromkeys(datasheets.parts() + parts.names(own)))
    ohms = options.ohms("--shunt", shunt)
    wanted = [options.settings(name, cells, overrides, own, ohms, ohms) for name in names]
    variants = datasheets.variants() if every and not (cells or overrides or on == "rp2040") else []
    if any(not 1 <= number <= settings.cells for number in cell or () for settings in wanted):
        raise UserError(f"--cell: give 1 to {min(settings.cells for settings in wanted)}")
    chosen = boards.load(board) if board else None
    results = []
    parts_by_gap: dict[str, list[str]] = {}
    with output.progress("measuring") as progress:
        for done, settings in enumerate(wanted + variants):
            progress(done / len(wanted + variants))
            with ExitStack() as devices:
                start = partial(_start, devices, settings, on, chosen, noise)
                restart = start if settings.is_own else None
                found = report.verify(settings, start(), on != "rp2040", only or report.GROUPS, cell, restart)
            for gap in [] if settings in variants else gaps.of_part(settings, found):
                parts_by_gap.setdefault(gap, []).append(settings.part)
            if settings in variants:
                found = [replace(each, item=f"{each.item} with {next(iter(settings.overrides))} set") for each in found]
            results += found
    if not results:
        raise UserError("these parts have no measurement" + " in the groups given with --only" * bool(only))
    failed = [result for result in results if not result.passed]
    not_checked = [gap + _of_which_parts(some, len(wanted)) for gap, some in parts_by_gap.items()]
    not_checked += gaps.of_run(on, only or report.GROUPS, bool(cell))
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


def _of_which_parts(names: list[str], measured: int) -> str:
    if len(names) == measured:
        return ""
    return f" (on {', '.join(names)})" if len(names) <= 3 else f" (on {names[0]} and {len(names) - 1} more)"


def _start(devices: ExitStack, settings: Settings, on: str, board: Board | None, noise: int | None) -> Protector:
    if noise is None:
        return devices.enter_context(Protector(settings, on=on, board=board))
    from cellwarden_tools.verification.calibrated import calibrated_protector

    return devices.enter_context(calibrated_protector(settings, board, noise))


def bench(
    only: Annotated[str | None, Option(metavar="WHAT", help="host, rp2040, esp32, or one Pico board.")] = None,
    full: Annotated[bool, Option("--full", help="Ten seconds of garbage collection, and ten million rows.")] = False,
    json: options.Json = False,
) -> None:
    """Measure the tick on the emulated RP2040, and the speed of the host tools."""
    pico_boards = ["pico_1s", "pico_5s", "pico_10s"]
    if only not in (None, "host", "rp2040", "esp32", *pico_boards):
        raise UserError(f"--only {only}: give host, rp2040, esp32, {', '.join(pico_boards)}")
    if only != "host":
        from cellwarden_tools.emulator.image import find_image

        find_image()
    result: dict[str, Any] = {}
    with output.progress("measuring") as progress:
        if only in (None, "host"):  # first, since it reports this process's peak memory
            from cellwarden_tools.bench import host

            result["host"] = host.measure([10**6] + [10**7] * full)
        if only in (None, "esp32"):
            from cellwarden_tools.bench import esp32

            result["esp32"] = [esp32.measure(name) for name in esp32.PARTS]
        if only not in ("host", "esp32"):
            from cellwarden_tools.bench import tick

            result |= {"rp2040": [], "empty_interrupt_us": tick.empty_interrupt_us()}
            for done, name in enumerate([only] if only in pico_boards else pico_boards):
                progress((done + 1) / 4)
                result["rp2040"].append(tick.measure(name, 10 if full else 1))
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
