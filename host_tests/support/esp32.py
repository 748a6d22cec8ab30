"""A build on the ESP32's stand-in, and its REPL."""

import json

from cellwarden_tools.device import boards
from cellwarden_tools.parts import own_family
from support.board import Bench


class Esp32Bench(Bench):
    def __init__(
        self, board, part, cells=None, overrides=None, *, inputs=None, change_files=None, seed=None, family=None
    ):
        from cellwarden_tools.emulator import esp32_stand_in
        from cellwarden_tools.emulator.adc import NoisyEsp32Adc

        board = boards.load(board) if isinstance(board, str) else board
        settings = own_family.settings(part, cells, overrides, family)
        tree = esp32_stand_in.tree(board, settings)
        if change_files:
            change_files(tree)
        self.rig = esp32_stand_in.Esp32StandIn(board, tree, None if seed is None else NoisyEsp32Adc(board, seed))
        self.chip = self.rig.chip
        self.rest = {"rail_good": 1} | settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(settings.cells)}
        self.rig.set(self.rest | (inputs or {}))

    def started(self):
        assert self.chip.run_until(lambda: self.rig.asserted.get("co") or self.rig.asserted.get("led"), 4e6)
        self.chip.run(10_000)
        return self

    def ask(self, expression):
        return json.loads(self.repl(f"import json\nprint(json.dumps(({expression}).data))"))

    def watch_clock(self, listener):
        self.rig.on_clock_change = listener

    def longest_gap(self, since):
        beats = [time for time in self.rig.beats if time >= since]
        return max(later - earlier for earlier, later in zip([since, *beats], [*beats, self.mark()], strict=True))
