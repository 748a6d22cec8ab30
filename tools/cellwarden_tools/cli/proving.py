"""`prove`: explore a part's reachable states."""

from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from cellwarden.settings import Settings, units
from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family

if TYPE_CHECKING:
    from cellwarden_tools.proof.exploration import Problem
    from cellwarden_tools.proof.verdict import Verdict


def prove(
    name: Annotated[str | None, Argument(metavar="NAME", help="A part; else your own family's only one.")] = None,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    family: options.Family = None,
    json: options.Json = False,
    shunt: options.Shunt = None,
    time_limit: Annotated[str, Option(metavar="TIME", help="Give up after this long, with nothing proved.")] = "300s",
) -> None:
    """Look for a fault left uncut, a state with no way back, or an oscillation. Exits with 1 if there is one."""
    from cellwarden_tools.proof import verdict as proof

    seconds = options.quantity("--time-limit", time_limit, "s")
    if seconds <= 0:
        raise UserError("--time-limit: give a time above 0, such as 600s")
    own = own_family.load(family)
    name, ohms = own_family.only_part(own, "NAME") if name is None else name, options.ohms("--shunt", shunt)
    settings = options.settings(name, cells, overrides, own, ohms, ohms)
    remark = f"of the states found so far; it gives up after {units.show(seconds, 's')}"
    verdict = proof.prove(settings, seconds, lambda task: output.progress(task, remark=remark))
    if json:
        _print_json(settings, verdict)
    else:
        _print_text(settings, verdict)
    if verdict.problems:
        raise Exit(1)


def _print_json(settings: Settings, verdict: "Verdict") -> None:
    problems = [
        {"kind": each.kind, "text": each.text, "steps": [step._asdict() for step in each.steps]}
        for each in verdict.problems
    ]
    output.print_json(
        {
            "part": settings.part,
            "pass": not problems,
            "problems": problems,
            "covered": verdict.covered,
            "faults": verdict.faults,
            "not_covered": verdict.gaps,
            "latching": list(settings.family.LATCHING),
            "retrying": list(settings.family.RETRYING),
            "not_checked": verdict.not_checked,
        }
    )


def _print_text(settings: Settings, verdict: "Verdict") -> None:
    for problem in verdict.problems:
        _print_problem(problem, verdict.rest)
    if not verdict.problems:
        print(f"{settings.part}: each fault below is cut in time, nothing oscillates, and every state has a way back")
    print("Faults that were checked: " + (", ".join(verdict.faults) or "none"))
    for title, rules in (("Latching", settings.family.LATCHING), ("Retrying", settings.family.RETRYING)):
        if rules:
            print(f"{title} on purpose: {', '.join(rules)}")
    if verdict.covered:
        output.table(
            ["inputs that vary", "cells", "states", "regions of the inputs"],
            ([", ".join(each["inputs"]), each["cells"], each["states"], each["regions"]] for each in verdict.covered),
        )
    output.not_checked(verdict.not_checked)


def _print_problem(problem: "Problem", rest: dict[str, float]) -> None:
    print(f"FAILED: {problem.text}")
    before = rest
    for number, (inputs, hold) in enumerate(problem.steps, 1):
        changes = ", ".join(f"{name}={value:g}" for name, value in inputs.items() if value != before[name])
        action = f"set {changes}" if number > 1 else f"start with {changes}" if changes else "start at rest"
        print(f"  {number}. {action}" + f", and hold for {units.show(hold, 's')}" * bool(hold))
        before = inputs
    print()
