"""A breadboard's page: its own text, with the parts, the stages and the error budget filled in."""

from pathlib import Path

from board_pages import breadboard_picture, holes
from cellwarden.board import Board
from cellwarden.settings import Settings
from cellwarden_tools.hardware import circuit, tables
from cellwarden_tools.hardware.budget import budget

_SECOND = " Those of the lower breadboard begin with `2/`."


def texts(board: Board, about_files: str) -> dict[str, str]:
    """The page and its pictures, by their files' names."""
    layout = holes.load(board)
    last = len(layout.stages) - 1
    building = _template("building").format(
        files=about_files,
        second=_SECOND * (board.cells > 1),
        minus=layout.terminals["0"],
        plus=layout.terminals["pplus"],
        supply_volts=layout.supply_volts,
    )
    stages = [_stage(board, number, stage) for number, stage in enumerate(layout.stages, 1)]
    page = _template(board.name).format(
        parts=tables.parts_markdown(board),
        building="\n".join([building, *stages]).rstrip(),
        accuracy=_accuracy(board),
        wire_count=sum(len(stage.wires) for stage in layout.stages),
        **{net: f"`{hole}`" for net, hole in layout.terminals.items()},
    )
    found = {"README.md": page, "breadboard.svg": breadboard_picture.draw(board, layout, last, 0)}
    return found | {
        f"stage{each + 1}.svg": breadboard_picture.draw(board, layout, each, each) for each in range(last + 1)
    }


def _template(name: str) -> str:
    return Path(__file__).with_name(name + ".md").read_text(encoding="utf-8")


def _stage(board: Board, number: int, stage: holes.Stage) -> str:
    parts = {part.designator: part for block in circuit.blocks(board) for part in block.parts.values()}
    rows = [["part", "value", "holes"]]
    for designator, used in stage.parts.items():
        part = parts[designator]
        if len(used) > 3:
            legs = [f"pin 1 in `{used[0]}`"]
        else:  # a resistor's legs have numbers and no names, and may go either way round
            legs = [f"{leg} `{used[int(pad) - 1]}`".lstrip("12 ") for leg, pad in part.device.units[0].items()]
        rows.append([designator, f"{part.shown} {part.note}".strip(), ", ".join(legs)])
    return f"""### Stage {number}: {stage.title}

![Stage {number}](stage{number}.svg)

{tables.markdown(rows)}

Wires: {"; ".join(f"`{start}` to `{end}`" for start, end in stage.wires) or "none"}.

**Measure** `{stage.probe}`: {stage.volts:g} V, give or take {stage.tolerance:g}.
"""


def _accuracy(board: Board) -> str:
    settings = Settings("S-82A1AAG") if board.cells == 1 else Settings("S-8245BAB", board.cells)
    rows = [["level", "uncalibrated", "calibrated", f"the {settings.part}"]]
    for line in budget(board, settings):
        if line.item in ("vcu", "vdl", "vdiov1", "vshort"):
            errors = (line.uncalibrated, line.calibrated, line.tolerance)
            rows.append([line.item.upper(), *(f"±{volts * 1000:.0f} mV" for volts in errors)])
    return tables.markdown(rows)
