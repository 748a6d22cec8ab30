"""Draw a breadboard as it should look after a stage. What earlier stages put there is pale."""

from html import escape
from math import dist

from board_pages.holes import COLUMNS, HEIGHT, ROWS, Hole, Layout, Stage
from cellwarden.board import Board
from cellwarden_tools.hardware import circuit
from cellwarden_tools.hardware.blocks import Part

Point = tuple[float, float]
_PIXELS_PER_PITCH = 22
_RAILS = {"top+": "3.3 V", "top-": "GND", "bottom+": "supply +", "bottom-": "GND"}
_RAIL_COLOURS = {"top+": "#e08000", "top-": "#222222", "bottom+": "#d02020", "bottom-": "#222222"}
_WIRE_COLOURS = ("#1f6fd0", "#1a8f4a", "#8a3fc0", "#008b8b")
_BODY_COLOURS = {"R": "#e8d2a0", "C": "#a8d0f0", "D": "#ff9090", "TH": "#b8e0b0"}


def draw(board: Board, layout: Layout, last_stage: int, pale_before: int) -> str:
    """An SVG of the stages up to `last_stage`, counted from 0."""
    parts = {part.designator: part for block in circuit.blocks(board) for part in block.parts.values()}
    count = 1 + max(hole.breadboard for stage in layout.stages for holes in stage.parts.values() for hole in holes)
    shapes = [shape for breadboard in range(count) for shape in _breadboard(breadboard)]
    shapes += ['<g opacity="0.3">', *_stages(layout.stages[:pale_before], parts), "</g>"]
    shapes += _stages(layout.stages[pale_before : last_stage + 1], parts)
    if pale_before == last_stage:
        x, y = layout.stages[last_stage].probe.place
        shapes.append(f'<circle cx="{x}" cy="{y}" r="0.5" fill="none" stroke="#e000a0" stroke-width="0.16"/>')
    width, height = COLUMNS + 7, HEIGHT * count
    size = f'width="{width * _PIXELS_PER_PITCH}" height="{height * _PIXELS_PER_PITCH}"'
    head = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="-5 -0.5 {width} {height}" {size}'
    style = 'font-family="sans-serif" text-anchor="middle" stroke-linecap="round">'
    paper = _box((-5, -0.5), (width - 5, height), "white", 0)
    return "\n".join([f"{head} {style}", paper, *shapes, "</svg>", ""])


def _breadboard(number: int) -> list[str]:
    top = HEIGHT * number
    shapes = [_box((-0.8, top), (COLUMNS + 1.6, top + HEIGHT - 1), "#f3f1ea")]
    shapes.append(_box((-0.8, top + 10.2), (COLUMNS + 1.6, top + 10.8), "#dddacf", 0))
    for row, y in ROWS.items():
        dots = "".join(f"M{x} {top + y}h0" for x in range(1, COLUMNS + 1) if Hole(number, row, x).exists)
        shapes.append(f'<path d="{dots}" stroke="#aaaaaa" stroke-width="0.3"/>')
        if row in _RAILS:
            shapes.append(_text((-2.9, top + y), _RAILS[row], 0.7, _RAIL_COLOURS[row]))
        shapes += [_text((x, top + y), row[-1], 0.7, "#666666") for x in (-0.1, COLUMNS + 1)]
    columns = [1, *range(5, COLUMNS, 5)]
    return shapes + [_text((x, top + y), str(x), 0.6, "#666666") for x in columns for y in (3.9, 17.1)]


def _stages(stages: list[Stage], parts: dict[str, Part]) -> list[str]:
    shapes = []
    for number, (start, end) in enumerate(wire for stage in stages for wire in stage.wires):
        rail = next((hole.row for hole in (start, end) if hole.is_in_rail), None)
        colour = _RAIL_COLOURS[rail] if rail else _WIRE_COLOURS[number % len(_WIRE_COLOURS)]
        shapes += _wire(start.place, end.place, colour)
    bodies: list[str] = []
    for designator, holes in (part for stage in stages for part in stage.parts.items()):
        places: list[Point] = [hole.place for hole in holes]
        shape = _two_legs if len(places) == 2 else _transistor if len(places) == 3 else _two_rows
        if shape is _two_rows:  # wires pass over these
            shapes = shape(parts[designator], places) + shapes
        else:
            bodies += shape(parts[designator], places)
    return shapes + bodies


def _wire(start: Point, end: Point, colour: str) -> list[str]:
    """It bows a little, so that it is not taken to end in a hole that it passes."""
    (x0, y0), (x1, y1) = start, end
    bow = min(0.18, 1.2 / dist(start, end))
    middle = f"{(x0 + x1) / 2 + (y1 - y0) * bow:.2f} {(y0 + y1) / 2 - (x1 - x0) * bow:.2f}"
    line = f'<path d="M{x0} {y0}Q{middle} {x1} {y1}" fill="none" stroke="{colour}" stroke-width="0.16"/>'
    return [line, _dots([start, end], colour)]


def _two_legs(part: Part, places: list[Point]) -> list[str]:
    (x0, y0), (x1, y1) = places
    x, y, length = (x0 + x1) / 2, (y0 + y1) / 2, dist(*places)
    shapes = [f'<path d="M{x0} {y0}L{x1} {y1}" stroke="#555555" stroke-width="0.1"/>', _dots(places, "#555555")]
    half = max(min(length / 2 - 0.3, 1.6), 0.5)
    name = f"{part.designator} {part.shown.replace(' ', '')}" if half > 1.5 else part.designator
    body = _box((x - half, y - 0.38), (x + half, y + 0.38), _BODY_COLOURS[part.device.prefix])
    shapes.append(f'<g transform="rotate({-90 if x0 == x1 else 0} {x} {y})">{body}{_text((x, y), name, 0.54)}</g>')
    if part.device.prefix == "D":  # pad 2 is the anode
        shapes.append(_text((x1 + 0.7, y1) if x0 == x1 else (x1, y1 - 0.7), "+", 0.7, "#d02020"))
    return shapes


def _transistor(part: Part, places: list[Point]) -> list[str]:
    x, y = places[1]
    shapes = [_box((x - 1.45, y - 0.45), (x + 1.45, y + 0.45), "#333333")]
    for name, pad in part.device.units[0].items():
        shapes.append(_text(places[int(pad) - 1], name, 0.62, "white"))
    return [
        *shapes,
        _box((x - 0.6, y - 0.95), (x + 0.6, y - 0.4), "#333333"),
        _text((x, y - 0.68), part.name, 0.5, "white"),
    ]


def _two_rows(part: Part, places: list[Point]) -> list[str]:
    """An IC with its notch, or the Pico with its USB socket, to the left."""
    (left, bottom), (right, top) = places[0], places[len(places) // 2]
    is_pico, middle = part.device.prefix == "A", (top + bottom) / 2
    return [
        _box((left - 0.5, top - 0.4), (right + 0.5, bottom + 0.4), "#1c7a45" if is_pico else "#333333"),
        _box((left - 0.5, middle - 0.5), (left + (1.6 if is_pico else 0), middle + 0.5), "#cccccc"),
        *([_text((left + 0.55, middle), "USB", 0.6)] if is_pico else []),
        _dots(places, "#e0c060"),
        _text(((left + right) / 2, middle - 0.4), part.designator, 0.6, "white"),
        _text(((left + right) / 2 + 0.2, middle + 0.4), part.device.name, 0.56, "white"),
    ]


def _dots(places: list[Point], colour: str) -> str:
    return f'<path d="{"".join(f"M{x} {y}h0" for x, y in places)}" stroke="{colour}" stroke-width="0.45"/>'


def _box(corner: Point, opposite: Point, colour: str, rounding: float = 0.25) -> str:
    (x0, y0), (x1, y1) = corner, opposite
    size = f'width="{x1 - x0:.2f}" height="{y1 - y0:.2f}"'
    return f'<rect x="{x0:.2f}" y="{y0:.2f}" {size} rx="{rounding}" fill="{colour}"/>'


def _text(centre: Point, text: str, size: float, colour: str = "black") -> str:
    """Set at twenty times its size and scaled down, since some viewers round a small font's size."""
    place = f"translate({centre[0]:.2f} {centre[1] + 0.35 * size:.2f}) scale(0.05)"
    return f'<text transform="{place}" font-size="{20 * size:g}" fill="{colour}">{escape(text)}</text>'
