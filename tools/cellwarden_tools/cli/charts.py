"""The options with which `replay` and `simulate` draw a run."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from cellwarden_tools.errors import UserError

if TYPE_CHECKING:
    from cellwarden_tools.charts.run import Run


@dataclass
class Charts:
    plot: Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw a timing chart, as PNG or SVG.")] = None
    vcd: Annotated[
        Path | None, Option("--vcd", metavar="FILE", help="Save the waveforms for PulseView or GTKWave.")
    ] = None

    def __bool__(self) -> bool:
        return bool(self.plot or self.vcd)

    def check(self, source: Path) -> None:
        """Refuse before the run what could not be saved after it."""
        if self.plot and self.plot.suffix.lower() not in (".png", ".svg"):
            raise UserError(f"--plot {self.plot}: give a name that ends in .png or .svg")
        for path in filter(None, (self.plot, self.vcd)):
            if not path.parent.is_dir():
                raise UserError(f"cannot write {path}: there is no folder {path.parent}")
            if path.exists() and source.exists() and path.samefile(source):
                raise UserError(f"{path} is the input itself: give another name")

    def save(self, run: "Run") -> None:
        if self.plot:
            from cellwarden_tools.charts.plot import draw

            draw(run, self.plot)
        if self.vcd:
            from cellwarden_tools.charts.vcd import write

            write(run, self.vcd)
