"""`build`, `flash`, `emulate`, `monitor` and `calibrate`: work with a board."""

import sys
import time
from collections import deque
from contextlib import ExitStack, closing, suppress
from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from cellwarden.board import unprotected
from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError


def build(
    board: options.BoardName,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    chosen: options.ChosenPart,
    json: options.Json = False,
    chip: Annotated[str | None, Option(metavar="NAME", help="rp2350 for a Pico 2; else the board's usual one.")] = None,
) -> None:
    """Write the exact tree of files that goes on a board."""
    from cellwarden_tools.device import boards
    from cellwarden_tools.device.build import tree, write

    target = boards.on_chip(boards.load(board), chip)
    settings = chosen.settings(target.shunt)
    files, not_protected = tree(target, settings), unprotected.cases(target, settings)
    write(files, out)
    if json:
        return output.print_json(
            {
                "board": target.name,
                "chip": target.chip.name,
                "part": settings.part,
                "files": list(files),
                "warnings": settings.warnings,
                "not_protected": not_protected,
            }
        )
    output.warn(settings.warnings)
    size = sum(map(len, files.values()))
    print(f"wrote {len(files)} files, {size} bytes, to {out}: {settings.part} on {target.name} ({target.chip.name})")
    output.not_protected(not_protected)


def flash(
    board: options.BoardName,
    chosen: options.ChosenPart,
    port: options.Port = None,
    json: options.Json = False,
    fresh: Annotated[bool, Option("--fresh", help="Drop the overrides that the board has stored.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Build, install, read back, restart, and report the status. Overrides and a calibration are kept."""
    from cellwarden.board.board_rules import rules_for
    from cellwarden_tools.device import boards
    from cellwarden_tools.link.carry_over import Request
    from cellwarden_tools.link.connection import Connection, LinkLost
    from cellwarden_tools.link.flash import awaits_calibration
    from cellwarden_tools.link.flash import flash as install
    from cellwarden_tools.parts import own_family

    own, target = own_family.load(chosen.family), boards.load(board)
    part = own_family.only_part(own) if chosen.part is None else chosen.part
    request = Request(part, chosen.cells, options.pairs("--set", chosen.overrides), fresh, own, target.shunt)
    try:
        with Connection(port) as link, output.progress("writing") as progress:
            status = install(link, target, request, progress)
    except LinkLost:
        rules_for(target, request.alone())  # a mistake in the request is the more useful thing to report
        raise
    if json:
        output.print_json(status)
    else:
        print("\n".join([f"wrote {status['files_written']} files and read all back", *status["flash_notes"]]))
        if status["cell_limits"]:
            print(_how_far_a_cell_may_go(**status["cell_limits"]))
        print(status["text"])
        if awaits_calibration(status):
            print("Next, run `cellwarden calibrate`: the gates stay off until then.")
    if not (status["protecting"] or awaits_calibration(status)):
        raise Exit(1)


def _how_far_a_cell_may_go(highest: float | None, lowest: float | None, calibrated: bool) -> str:
    rise = "rise without limit, as no overcharge is watched" if highest is None else f"rise to {highest:.3f} V"
    fall = "fall without limit, as no overdischarge is watched" if lowest is None else f"fall to {lowest:.3f} V"
    advice = "" if calibrated else "; `cellwarden calibrate` narrows that"
    return f"with this board's {'' if calibrated else 'un'}calibrated error, a cell may {rise} and {fall}{advice}"


def emulate(
    board: options.BoardName,
    chosen: options.ChosenPart,
    port: Annotated[int, Option(metavar="N", help="The TCP port; 0 takes any free one.")] = 7654,
    inputs: Annotated[
        list[str] | None, Option("--input", metavar="NAME=VALUE", help="As in cell1=4.5; else healthy.")
    ] = None,
    json: options.Json = False,
    main: options.Main = None,
    scenario: Annotated[
        str | None, Option(metavar="FILE", help="Take the inputs from a simulated pack, which follows this scenario.")
    ] = None,
) -> None:
    """Boot a build on an emulated RP2040, and serve its REPL until Ctrl-C."""
    from cellwarden_tools.api.emulated_board import rig_for
    from cellwarden_tools.api.protector import Protector
    from cellwarden_tools.device import boards
    from cellwarden_tools.simulation.scenario import Scenario

    target, story = boards.load(board), Scenario(scenario, chosen.family) if scenario else None
    if story:
        settings = story.settings(chosen.part, chosen.cells, options.pairs("--set", chosen.overrides))
    else:
        settings = chosen.settings(target.shunt)
    given = {name: int(text) if text in "01" else text for name, text in options.pairs("--input", inputs).items()}
    if (given or story) and target.made_up:
        raise UserError(f"{target.name} has no inputs to apply: set them at its REPL, with cellwarden.inputs()")
    if given and story:
        raise UserError("a scenario's pack gives all the inputs: leave --input out")
    levels = Protector(settings, shunt=target.shunt, initial=given).inputs
    rig = rig_for(target, settings, main)
    from cellwarden_tools.emulator.server import Server

    rig.set(levels)
    server, run = Server(port), story.play(settings, rig) if story else None
    if not story:
        rig.chip.run_until(lambda: rig.chip.console.connected, 5e6)
    output.warn(settings.warnings)
    text = (
        f"{settings.part} on an emulated {target.name}, until Ctrl-C. In another terminal:\n  {server.usage}\n"
        f"flash, monitor, live, selftest and calibrate take --port {server.url}"
    )
    terminal = server.terminal.path if server.terminal else None
    described = {"board": target.name, "part": settings.part, "url": server.url, "terminal": terminal}
    print(dumps(described) if json else text, flush=True)
    with suppress(KeyboardInterrupt):
        server.serve(rig.chip, run=run)


def monitor(
    port: options.Port = None,
    log: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a new pin trace, which `replay` reads.")
    ] = None,
    interval: Annotated[
        float,
        Option(min=0, max=3600, metavar="S", help="Seconds between readings, unless the board reports by itself."),
    ] = 0.2,
    count: Annotated[int | None, Option(min=1, metavar="N", help="Stop after this many readings.")] = None,
    duration: Annotated[float | None, Option(min=0, metavar="S", help="Stop after this many seconds.")] = None,
    json: Annotated[bool, Option("--json", help="Print one JSON object per reading, a line each.")] = False,
    verbose: options.Verbose = False,
) -> None:
    """Watch a running board, without resetting it, until Ctrl-C. If it calls cellwarden.report(), main.py goes on."""
    from rich.live import Live
    from rich.text import Text

    from cellwarden_tools.link.monitor import TraceLog, Watch

    if log and log.exists():
        raise UserError(f"{log} exists already: give a new name for --log")
    events: deque[str] = deque(maxlen=12)
    trace, taken, began = None, 0, time.monotonic()
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        live = stack.enter_context(Live(auto_refresh=False)) if sys.stdout.isatty() and not json else None
        watch = Watch(port, interval, lambda note: output.warn([note]))
        for snapshot in stack.enter_context(closing(watch.snapshots())):
            if log:
                trace = trace or TraceLog(stack.enter_context(log.open("x", encoding="ascii", newline="")))
                trace.add(snapshot)
            events.extend(f"{event['time_us'] / 1e6:12.6f} s  {event['text']}" for event in snapshot.get("events", ()))
            if live:
                live.update(Text("\n".join([*_view(snapshot), "", *events])), refresh=True)
            else:
                print(dumps(snapshot) if json else "\n".join([*events, *_view(snapshot)]), flush=True)
                events.clear()
            taken += "lost" not in snapshot
            if taken == count or (duration is not None and time.monotonic() - began >= duration):
                break


def _view(snapshot: dict[str, Any]) -> list[str]:
    if "lost" in snapshot:
        return [f"waiting for the board: {snapshot['lost']}"]
    lines = [snapshot["text"]]
    if readings := snapshot.get("readings"):
        for number, volts in enumerate(readings["cells"], 1):
            bar = "#" * round(min(max(volts - 2, 0), 2.6) * 15)
            lines.append(f"  cell {number:<2} {volts:6.3f} V  {bar}{'  bypassed' * (number in snapshot['balance'])}")
        current = "" if readings["current"] is None else f"{round(readings['current'], 2) + 0:+.2f} A, "
        heat = f", {readings['temp_c']:.1f} °C" if "temp_c" in readings else ""
        lines.append(f"  {current}VINI {readings['vini'] * 1000:.1f} mV, VM {readings['vm'] + 0:.3f} V{heat}")
    return lines


def calibrate(
    port: options.Port = None,
    channels: Annotated[
        list[str] | None, Option("--channel", metavar="NAME", help="Else the cells, vini, vm and th.")
    ] = None,
    points: Annotated[
        list[str] | None,
        Option(
            "--point",
            metavar="NAME=VOLTS",
            help="For scripts: what is applied now; for th, the resistor. A channel's second call stores it.",
        ),
    ] = None,
    json: options.Json = False,
    zero_current: Annotated[
        bool, Option("--zero-current", help="Only take out the current input's offset. No current may flow.")
    ] = False,
    verbose: options.Verbose = False,
) -> None:
    """Calibrate a board's channels at two points against a multimeter, and store the result on it."""
    from cellwarden_tools.link import versions
    from cellwarden_tools.link.calibrate import Calibration
    from cellwarden_tools.link.connection import Connection

    def say(text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def ask(question: str) -> str:
        print(f"{question} (Enter skips): ", end="", file=sys.stderr, flush=True)
        return sys.stdin.readline()

    answers = options.pairs("--point", points)
    if zero_current and (answers or channels):
        raise UserError("--zero-current is a step by itself: leave --point and --channel out")
    with Connection(port) as link:
        output.warn(versions.warnings(versions.on_board(link)))
        calibration = Calibration(link)
        if not calibration.channels:
            raise UserError("this board has no analog inputs to calibrate")
        if unknown := set(channels or ()) - set(calibration.channels):
            raise UserError(f"--channel {unknown.pop()}: the board measures {', '.join(sorted(calibration.channels))}")
        waiting: list[str] = []
        if zero_current:
            done = calibration.zero_current()
        elif answers:
            done, waiting = calibration.give_points(answers)
        else:
            say("Use a bench supply in place of the cells. Saving turns the FETs off for a moment.")
            done = calibration.guide(channels or calibration.usual_channels(), ask, say)
    if json:
        output.print_json({"calibration": done, "waiting": waiting})
    else:
        for name, (gain, offset) in done.items():
            shown = f"{offset:+.4f}" if name == "th" else f"{offset * 1000:+.2f} mV"
            print(f"{name}: gain {gain:.5f}, offset {shown}, stored")
        if waiting:
            print(f"waiting for the second point of {', '.join(waiting)}")
    if not (done or waiting):
        raise UserError("nothing was calibrated: each channel needs two plausible readings")
