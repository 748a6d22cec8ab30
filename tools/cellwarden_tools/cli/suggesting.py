"""The command `suggest`."""

from dataclasses import asdict
from itertools import groupby
from json import dumps
from typing import Annotated

from typer import Option

from cellwarden.settings import units
from cellwarden_tools.cli import options, output

_SHOWN_PARTS = 3


def suggest(
    chemistry: Annotated[str, Option(metavar="C", help="nmc, lfp, lto, or na for sodium-ion.")],
    cells: Annotated[int, Option(metavar="N", help="The number of cells in series.")],
    amps: Annotated[str, Option(metavar="A", help="The largest steady discharge current.")],
    charge_amps: Annotated[str | None, Option(metavar="A", help="The charge current; else half of --amps.")] = None,
    json: options.Json = False,
) -> None:
    """Name the parts, the settings, the shunt and the board that fit a pack."""
    from cellwarden_tools.hardware import suggestion

    charge = None if charge_amps is None else options.quantity("--charge-amps", charge_amps, "A")
    found = suggestion.suggest(chemistry, cells, options.quantity("--amps", amps, "A"), charge)
    if json:
        return output.print_json(asdict(found))
    print("Real parts whose cell limits fit" + (":" if found.chips else f": {found.why_no_chip}"))
    for _, group in groupby(found.chips, lambda chip: (chip.family, chip.lacks)):
        chips = list(group)
        names = [_with_its_ohms(chip.part, chip.sense_ohms, chip.senses_across_fets) for chip in chips[:_SHOWN_PARTS]]
        more = f" and {len(chips) - _SHOWN_PARTS} more" if len(chips) > _SHOWN_PARTS else ""
        print(f"  {', '.join(names)}{more}; missing protections: {', '.join(chips[0].lacks)}")
    print(f"\n{found.part} has all of those protections, and copies no chip. Its levels for this pack:")
    print("  " + ", ".join(f"{key} {value}" for key, value in found.settings.items()))
    print(f"Charger: {found.charge_volts:g} V, which is {found.charge_volts / found.cells:g} V for each cell.")
    print(
        f"Shunt: {units.show(found.shunt_ohms, 'Ohm')}. It takes {found.shunt_watts:.2g} W at the first trip, "
        "so choose one for twice that."
    )
    print(f"Board: {found.board or 'none'}")
    for lack in found.board_lacks:
        print(f"  {'it lacks ' * bool(found.board)}{lack}")
    if found.board_file:
        print(f"  once that is fitted, save this as {suggestion.BOARD_FILE}: {dumps(found.board_file)}")
    output.not_protected(found.not_protected)
    print("\nThe limits are the chemistry's usual ones. Your cells' own datasheet was not checked: compare them.")
    print("\n".join(found.commands))


def _with_its_ohms(part: str, ohms: float | None, across_fets: bool) -> str:
    return f"{part} ({'FETs' if across_fets else 'shunt'} {units.show(ohms, 'Ohm')})" if ohms else part
