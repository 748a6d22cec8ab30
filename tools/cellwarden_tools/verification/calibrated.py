"""An emulated board with a realistic ADC, calibrated as `cellwarden calibrate` would do it."""

import json
from typing import Any

from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.link.calibrate import Calibration, suggested_points
from cellwarden_tools.link.connection import wrap

_LONGEST_CALL_US = 20e6  # storing a calibration loads the planner, makes a plan and saves it


def calibrated_protector(settings: Settings, board: Board | None, seed: int) -> Protector:
    find_image()
    from cellwarden_tools.emulator.adc import RealisticAdc
    from cellwarden_tools.emulator.rig import Rig
    from cellwarden_tools.runtimes.rp2040 import Rp2040

    board = boards.without_its_guard(board or boards.smallest_for(settings))
    rig = Rig(board, build.tree(board, settings), RealisticAdc(board, seed))
    rig.set(settings.family.INPUTS | {f"cell{cell + 1}": 3.5 for cell in range(settings.cells)})

    class Console:
        def run(self, source: str, **values: Any) -> Any:
            return json.loads(rig.chip.execute(wrap(source, values), _LONGEST_CALL_US))

    calibration = Calibration(Console())
    found = {}
    for name in calibration.usual_channels():
        points = []
        for volts in suggested_points(name, calibration.channels[name]):
            rig.set({name: volts})
            points.append(calibration.measure(name, f"{volts:.4f}"))
        rig.set({name: settings.family.INPUTS.get(name, 3.5 if name.startswith("cell") else 0.0)})
        found[name] = calibration.solve(name, *points)
    calibration.store(found)
    rig.chip.power_cycle()
    return Protector(settings, on=Rp2040(settings, rig=rig))
