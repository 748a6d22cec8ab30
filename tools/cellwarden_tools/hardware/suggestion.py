"""From a pack's chemistry, cells and current to the parts, the settings, the shunt and the board that fit it."""

from dataclasses import dataclass
from typing import Any

from cellwarden.board import Board, unprotected
from cellwarden.board.board_rules import rules_for
from cellwarden.settings import Settings, parts, units
from cellwarden_tools import datasheets
from cellwarden_tools.device import boards
from cellwarden_tools.errors import UserError

# What a charger should give each cell: 50 mV under the preset's vcu, which is more than a calibrated board's error.
FULL_VOLTS = {"nmc": 4.2, "lfp": 3.6, "lto": 2.65, "na": 3.9}
_OTHER_NAMES = {"li-ion": "nmc", "lipo": "nmc", "nca": "nmc", "lifepo4": "lfp", "sodium": "na", "sodium-ion": "na"}
_MARGIN = 1.25  # from the pack's current to the first trip
_SHUNTS = (0.1, 0.05, 0.02, 0.01, 0.005, 0.003, 0.002, 0.001, 0.0005, 0.0003, 0.0002, 0.0001)
_LOWEST_TRIP, _HIGHEST_TRIP = 0.020, 0.0625  # volts: clear of the ADC's errors, and with room above for the short
_LOWEST_CHARGE_TRIP = 0.005
# How far a chip's cell limits may lie outside the preset's.
_MOST_ABOVE_VCU, _MOST_BELOW_VDL = 0.1, 0.5
_MOST_CELLS = 16
BOARD_FILE = "my_board.json"


@dataclass
class Chip:
    part: str
    family: str
    sense_ohms: float | None  # at which its first discharge level trips as the preset's does
    senses_across_fets: bool
    lacks: list[str]


@dataclass
class Suggestion:
    part: str
    cells: int
    settings: dict[str, str]
    charge_volts: float  # for the whole pack
    shunt_ohms: float
    shunt_watts: float
    chips: list[Chip]
    why_no_chip: str
    board: str | None
    board_lacks: list[str]
    board_file: dict[str, Any] | None  # to be saved as BOARD_FILE, where the reference board must be changed
    not_protected: list[str]
    commands: list[str]


def suggest(chemistry: str, cells: int, amperes: float, charge_amperes: float | None = None) -> Suggestion:
    """Without `charge_amperes`, charging is taken to be half as fast."""
    chemistry = _OTHER_NAMES.get(chemistry.lower(), chemistry.lower())
    if chemistry not in FULL_VOLTS:
        raise UserError(f"--chemistry {chemistry}: give {', '.join(FULL_VOLTS)}")
    if not 1 <= cells <= _MOST_CELLS:
        raise UserError(f"--cells {cells}: nothing fits, since the logic takes 1 to {_MOST_CELLS} cells in series")
    trip, shunt = _MARGIN * amperes, _shunt_for(_MARGIN * amperes)
    charge_trip = _MARGIN * (amperes / 2 if charge_amperes is None else charge_amperes)
    if not _LOWEST_CHARGE_TRIP <= round(charge_trip * shunt, 6) <= _HIGHEST_TRIP:
        least, most = (volts / shunt / _MARGIN for volts in (_LOWEST_CHARGE_TRIP, _HIGHEST_TRIP))
        raise UserError(f"--charge-amps: a shunt for {amperes:g} A can watch a charge of {least:.3g} to {most:.3g} A")
    levels = {"vdiov1": trip, "vdiov2": 2 * trip, "vshort": 4 * trip, "vciov": charge_trip}
    levels["vflow"] = Settings(f"PACK-{chemistry.upper()}").values["vflow"] / shunt  # the input's error
    overrides = {key: f"{level:.4g}A" for key, level in levels.items()}
    preset = Settings(f"PACK-{chemistry.upper()}", cells, overrides, shunt=shunt)
    chips, why_no_chip = _chips(preset, FULL_VOLTS[chemistry], trip)

    arguments = f"--cells {cells} " + " ".join(f"--set {key}={value}" for key, value in overrides.items())
    commands = [f"cellwarden simulate pack-{chemistry} --shunt {shunt * 1000:g}mOhm {arguments}"]
    reference, lacks, board_file, gaps = _reference_board(preset), [], None, []
    if reference is None:
        lacks.append("no reference board goes past ten cells, so describe your own: see docs/boards.md")
    else:
        rated, changes = reference.description["rated_a"], {}
        if shunt != reference.shunt:
            lacks.append(
                f"a shunt of {units.show(shunt, 'Ohm')}, in place of its {units.show(reference.shunt or 0, 'Ohm')}"
            )
            changes["shunt_ohm"] = shunt
        if trip > rated:
            changes["rated_a"] = round(trip, 3)
            lacks.append(f"FETs, a fuse and copper for {trip:.4g} A: it carries {rated:g} A")
        board_file = {"base": reference.name, "name": "my_board"} | changes if changes else None
        gaps = unprotected.cases(Board(reference.description | changes), preset)
        target = BOARD_FILE if board_file else reference.name
        commands.append(f"cellwarden flash --board {target} --part {preset.part} {arguments}")
    watts, name = round(trip**2 * shunt, 3), reference.name if reference else None
    volts = round(cells * FULL_VOLTS[chemistry], 3)
    return Suggestion(
        preset.part, cells, overrides, volts, shunt, watts, chips, why_no_chip, name, lacks, board_file, gaps, commands
    )


def _shunt_for(trip: float) -> float:
    """The reference boards' own if that will do, or else the largest that does."""
    fitting = [ohms for ohms in _SHUNTS if _LOWEST_TRIP <= round(trip * ohms, 6) <= _HIGHEST_TRIP]
    if not fitting:
        least, most = _LOWEST_TRIP / max(_SHUNTS) / _MARGIN, _HIGHEST_TRIP / min(_SHUNTS) / _MARGIN
        raise UserError(f"--amps: nothing fits, since the usual shunts serve {least:g} to {most:g} A")
    return 0.005 if 0.005 in fitting else fitting[0]


def _reference_board(preset: Settings) -> Board | None:
    for board in map(boards.load, ("pico_5s", "pico_10s")):
        if board.cells >= preset.cells:
            rules_for(board, preset)
            return board
    return None


def _chips(preset: Settings, full: float, trip: float) -> tuple[list[Chip], str]:
    """The real parts whose cell limits suit the pack, those that lack least first; or why there is none."""
    vcu, vdl = preset.values["vcu"], preset.values["vdl"]
    highest, lowest = round(vcu + _MOST_ABOVE_VCU, 3), round(vdl - _MOST_BELOW_VDL, 3)
    chips = []
    for each in map(Settings, parts.names()):
        values = each.values
        is_a_chip_for_these_cells = (
            datasheets.has_tolerances(each) and each.cell_range[0] <= preset.cells <= each.cell_range[1]
        )
        if is_a_chip_for_these_cells and full < values["vcu"] <= highest and lowest <= values.get("vdl", 0) <= vdl:
            protections = {"vdiov1": "discharge current", "vciov": "charge current", "rthch": "temperature"}
            lacks = [words for key, words in (protections | {"vbu": "balancing"}).items() if key not in values]
            ohms = float(f"{values['vdiov1'] / trip:.2g}") if "vdiov1" in values else None
            chips.append(Chip(each.part, each.family.NAME, ohms, each.family.SENSE == "vm", lacks))
    why = f"none for {preset.cells} cells cuts above {full:g} V, by {highest:g} V, and between {lowest:g} and {vdl:g} V"
    return sorted(chips, key=lambda chip: len(chip.lacks)), "" if chips else why
