"""A graph as a diagram: Mermaid's text, or SVG for a notebook. It need not be complete."""

import re
from collections.abc import Iterator
from html import escape

from .block import ports_of
from .blueprint import Blueprint

_LETTER, _HEIGHT, _GAP, _TIP = 7.5, 40, 34, 7
"""In pixels: a letter's width, a box's height, the space between boxes, and an arrowhead."""


def mermaid(graph: Blueprint) -> str:
    """A flowchart. An edge is labelled with its frames, and feedback is dotted."""
    ids = {name: f"b{number}" for number, name in enumerate(graph.blocks, 1)}
    lines, places = ["flowchart LR"], dict[str, list[str]]()
    for name, placed in graph.blocks.items():
        lines.append(f'{ids[name]}["{_quoted(name)}<br>{_quoted(_kind(graph, name))}"]')
        if place := placed.worker or placed.process:
            places.setdefault(place, []).append(ids[name])
    for number, (place, members) in enumerate(places.items(), 1):
        lines += [f'subgraph p{number}["{_quoted(place)}"]', *(f"  {m}" for m in members), "end"]
    for feed, taker, back in _edges(graph):
        frames = ports_of(type(graph[feed])).output
        label = f'|"{_quoted(frames.__name__)}"|' if frames else ""
        lines.append(f"{ids[feed]} {'-.->' if back else '-->'}{label} {ids[taker]}")
    return "\n  ".join(lines)


def svg(graph: Blueprint) -> str:
    """Boxes in rows, each below those that feed it."""
    rows = _rows(graph)
    width = 16 + _LETTER * max(
        (len(t) for n in graph.blocks for t in (n, _kind(graph, n))), default=0
    )
    at = {
        name: (1 + column * (width + _GAP), 1 + row * (_HEIGHT + _GAP / 2))
        for row, names in enumerate(rows)
        for column, name in enumerate(names)
    }
    parts, right = [], max((x for x, _ in at.values()), default=0) + width
    for feed, taker, back in _edges(graph):
        (x0, y0), (x1, y1) = at[feed], at[taker]
        if 0 < y1 - y0 < 2 * _HEIGHT:
            x0, x1, y0 = x0 + width / 2, x1 + width / 2, y0 + _HEIGHT
            path = f"M{x0},{y0} C{x0},{y1 - _TIP} {x1},{y0} {x1},{y1 - _TIP} V{y1}"
        else:  # around the boxes that lie between
            y0, y1, bend = y0 + _HEIGHT / 2, y1 + _HEIGHT / 2, max(x0, x1) + width + _GAP
            path = f"M{x0 + width},{y0} C{bend},{y0} {bend},{y1} {x1 + width},{y1}"
        dashes = ' stroke-dasharray="4 3"' * back
        parts.append(f'<path d="{path}" fill="none" stroke="#889"{dashes} marker-end="url(#tip)"/>')
    for name, (x, y) in at.items():
        middle = f'x="{x + width / 2}" text-anchor="middle"'
        parts += [
            f'<rect x="{x}" y="{y}" width="{width}" height="{_HEIGHT}" rx="6" fill="#eef2f8" '
            'stroke="#889"/>',
            f'<text {middle} y="{y + 17}" font-weight="bold" fill="#123">{escape(name)}</text>',
            f'<text {middle} y="{y + 32}" fill="#567">{escape(_kind(graph, name))}</text>',
        ]
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{right + _GAP}" '
        f'height="{len(rows) * (_HEIGHT + _GAP / 2)}" font-family="monospace" font-size="12">'
        '<marker id="tip" markerWidth="7" markerHeight="6" refX="7" refY="3" orient="auto">'
        f'<path d="M0,0 L7,3 L0,6" fill="#889"/></marker>{"".join(parts)}</svg>'
    )


def _rows(graph: Blueprint) -> list[list[str]]:
    """The blocks by their longest path from a source. Those in a loop share the last row."""
    left, rows = list(graph.blocks), []
    while left:
        rows.append([n for n in left if not {*graph.blocks[n].inputs.values()} & {*left}] or left)
        left = [name for name in left if name not in rows[-1]]
    return rows


def _edges(graph: Blueprint) -> Iterator[tuple[str, str, bool]]:
    """Each edge's two blocks, and whether it is feedback."""
    for name, placed in graph.blocks.items():
        yield from ((feed, name, False) for feed in placed.inputs.values() if feed in graph.blocks)
        if placed.feedback in graph.blocks:
            yield placed.feedback, name, True


def _kind(graph: Blueprint, name: str) -> str:
    return type(graph[name]).__name__


def _quoted(text: str) -> str:
    """With every sign as an entity code, so that Mermaid shows a name and does not obey it."""
    return re.sub(r"[^\w .-]", lambda sign: f"#{ord(sign[0])};", text)
