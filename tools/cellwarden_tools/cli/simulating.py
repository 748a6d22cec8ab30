"""`simulate`: run a protector against a pack."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellwarden_tools.cli import options, output, runs
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes import TITLES

_LONGEST_CIRCUIT_S = 120


def simulate(
    scenario: Annotated[
        str | None, Argument(metavar="SCENARIO", help="A built-in scenario's name, or a TOML file.")
    ] = None,
    part: options.Part = None,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    on: options.On = "cpython",
    board: options.EmulatedBoard = None,
    plot: options.Plot = None,
    vcd: options.Vcd = None,
    json: options.Json = False,
    listing: Annotated[bool, Option("--list", help="List the built-in scenarios.")] = False,
    circuit: Annotated[
        str | None, Option(metavar="BOARD", help="Put this board's netlist, in ngspice, between pack and protector.")
    ] = None,
    ambient: options.Ambient = "25C",
    corner: options.Corner = "typical",
    family: options.Family = None,
    shunt: Annotated[str | None, Option(metavar="R", help="The pack's shunt, in place of the scenario's.")] = None,
) -> None:
    """Run a protector in closed loop with a simulated pack. Exits with 1 if an expectation fails."""
    from cellwarden_tools.device import boards
    from cellwarden_tools.simulation.scenario import Scenario, built_in

    if listing:
        rows = [[name, Scenario(name).summary] for name in built_in()]
        return output.print_json(dict(rows)) if json else output.table(["scenario", "what it shows"], rows)
    if scenario is None:
        raise UserError("give a scenario: a TOML file, or a name from `cellwarden simulate --list`")
    story, on = Scenario(scenario, family), options.runtime(on)
    story.pack.shunt = options.ohms("--shunt", shunt) or story.pack.shunt
    settings = story.settings(part, cells, options.pairs("--set", overrides))
    degrees, corner = options.ambient(ambient), options.corner(corner)
    runs.check_outputs(Path(scenario), plot, vcd)
    runs.check_emulation(on, story.end / 1e6, "use --on cpython for this scenario")
    if circuit and board not in (None, circuit):
        raise UserError("--circuit names the board already: leave --board out")
    if circuit and story.end > _LONGEST_CIRCUIT_S * 1e6:
        raise UserError(f"a circuit takes 10 to 40 s for each second: keep the scenario under {_LONGEST_CIRCUIT_S} s")
    emulated, wired = (boards.load(name) if name else None for name in (board, circuit))
    with output.progress("simulating", estimate=True) as progress:
        simulation, failures = story.run(
            settings, on, emulated, progress, circuit=wired, corner=corner, ambient=degrees
        )
    if plot or vcd:
        from cellwarden_tools.charts.run import of_simulation

        runs.save(of_simulation(Path(scenario).stem, simulation), plot, vcd)
    timeline, warnings = simulation.protector.timeline, story.warnings + settings.warnings + simulation.warnings
    warnings += runs.corner_cautions(simulation.settings, corner, degrees, on == "rp2040" or bool(circuit))
    volts = {"cells_start": simulation.cells_start, "cells_end": simulation.cells.resting_volts()}
    if json:
        result = runs.as_json(settings, on, timeline) | {"corner": corner, "ambient_c": degrees}
        result |= {"fuse_blown_at": simulation.fuse_blown_at}
        if simulation.secondary:
            result["secondary"] = runs.as_json(simulation.secondary.settings, "cpython", simulation.secondary.timeline)
        output.print_json(result | volts | {"failures": failures, "warnings": warnings})
    else:
        setting = TITLES[on] + (f", in the circuit of {circuit}" if circuit else "")
        print(f"{story.summary or scenario}\n{settings.part} on {setting}, {runs.figures_used(corner, degrees)}\n")
        output.timeline(timeline)
        if simulation.secondary:
            outcome = "held" if simulation.fuse_blown_at is None else f"blew at {simulation.fuse_blown_at:.6g} s"
            remark = f"the fuse {outcome}" if simulation.has_fuse else "its switch is shown as CO"
            print(f"\nsecondary {simulation.secondary.settings.part}: {remark}")
            if not simulation.has_fuse:
                output.timeline(simulation.secondary.timeline)
        print(
            "\ncells at rest: " + " V, then ".join(" ".join(f"{v:.3f}" for v in each) for each in volts.values()) + " V"
        )
        output.warn(warnings)
        for failure in failures:
            print(f"FAILED: {failure}")
    if failures:
        raise Exit(1)
