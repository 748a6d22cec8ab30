"""A secondary protector: it watches the same cells as the first one, and blows a fuse."""

from collections.abc import Mapping

from cellwarden import table_layout
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.datasheets.corners import at_corner
from cellwarden_tools.runtimes.cpython import CPython


class Secondary:
    """Its logic always runs under CPython, since it stands for a real chip beside the first protector."""

    def __init__(
        self, part: str | Settings, inputs: Mapping[str, int], corner: str, ambient: float, own: OwnFamily | None = None
    ) -> None:
        cells = self._cells(inputs)
        try:
            settings = part if isinstance(part, Settings) else Settings(part, family=own)
            if not settings.family.DRIVES_FUSE:
                raise ValueError(f"the {settings.part} blows no fuse; give a part such as S-8244AAA")
            self.settings = settings.changed(cells=len(cells))
        except ValueError as error:
            raise ValueError(f"secondary: {error}") from None
        moved = at_corner(self.settings, corner, ambient)
        self._runtime = CPython(moved)
        self.protector = Protector.from_inputs(moved, self._runtime, cells, None)

    def watch(self, inputs: Mapping[str, int]) -> None:
        self.protector.apply(self._cells(inputs), None)

    def longest_step(self) -> int:
        """Microseconds for which its output cannot change."""
        table = self._runtime.logic.table
        return table[table_layout.WAIT] if table[table_layout.RUNNING] else table_layout.FOREVER

    @staticmethod
    def _cells(inputs: Mapping[str, int]) -> dict[str, int]:
        return {name: value for name, value in inputs.items() if name.startswith("cell")}
