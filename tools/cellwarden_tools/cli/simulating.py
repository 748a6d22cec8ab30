"""`simulate`: run a protector against a pack."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from cellwarden_tools.cli import options, output
from cellwarden_tools.cli.charts import Charts
from cellwarden_tools.datasheets import corners
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes import TITLES, refuse_a_long_emulation

_LONGEST_CIRCUIT_S = 120


def simulate(
    chosen: options.ChosenPart,
    where: options.Where,
    figures: options.Figures,
    charts: Charts,
    scenario: Annotated[
        str | None, Argument(metavar="SCENARIO", help="A built-in scenario's name, or a TOML file.")
    ] = None,
    json: options.Json = False,
    listing: Annotated[bool, Option("--list", help="List the built-in scenarios.")] = False,
    circuit: Annotated[
        str | None, Option(metavar="BOARD", help="Put this board's netlist, in ngspice, between pack and protector.")
    ] = None,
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
    story, on = Scenario(scenario, chosen.family), where.on
    story.pack.shunt = options.ohms("--shunt", shunt) or story.pack.shunt
    settings = story.settings(chosen.part, chosen.cells, options.pairs("--set", chosen.overrides))
    degrees, corner = figures.degrees, figures.corner
    charts.check(Path(scenario))
    refuse_a_long_emulation(on, story.end / 1e6, "use --on cpython for this scenario")
    if circuit and where.board not in (None, circuit):
        raise UserError("--circuit names the board already: leave --board out")
    if circuit and story.end > _LONGEST_CIRCUIT_S * 1e6:
        raise UserError(f"a circuit takes 10 to 40 s for each second: keep the scenario under {_LONGEST_CIRCUIT_S} s")
    emulated, wired = where.loaded_board(), boards.load(circuit) if circuit else None
    with output.progress("simulating", estimate=True) as progress:
        simulation, failures = story.run(
            settings, on, emulated, progress, circuit=wired, corner=corner, ambient=degrees
        )
    if charts:
        from cellwarden_tools.charts.run import of_simulation

        charts.save(of_simulation(Path(scenario).stem, simulation))
    timeline, warnings = simulation.protector.timeline, settings.warnings + simulation.warnings
    warnings += corners.cautions(simulation.settings, corner, degrees, on == "rp2040" or bool(circuit))
    volts = {"cells_start": simulation.cells_start, "cells_end": simulation.cells.resting_volts()}
    if json:
        result = output.run_as_json(settings, on, timeline) | {"corner": corner, "ambient_c": degrees}
        result |= {"fuse_blown_at": simulation.fuse_blown_at}
        if simulation.secondary:
            result["secondary"] = output.run_as_json(
                simulation.secondary.settings, "cpython", simulation.secondary.timeline
            )
        output.print_json(result | volts | {"failures": failures, "warnings": warnings})
    else:
        setting = TITLES[on] + (f", in the circuit of {circuit}" if circuit else "")
        print(f"{story.summary or scenario}\n{settings.part} on {setting}, {figures.in_words()}\n")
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
