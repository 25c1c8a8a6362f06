"""Overlaid states as a figure for plotly.js, which pip brings and the page embeds."""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from ncmcmove.analysis.overlay import Atoms, Shown

_ELEMENT_COLOURS = {1: "#dddddd", 7: "#2747d8", 8: "#e02020", 15: "#ff8000", 16: "#e0c020"}
_HALOGEN, _HALOGENS = "#30b050", (9, 17, 35, 53)


def scene(states: Sequence[Shown], names: Sequence[str]) -> dict[str, Any]:
    """States have the colours that they have in the plots. A click in the legend hides one."""
    traces = []
    for each in states:
        colour, group = to_hex(f"C{each.state % 10}"), {"legendgroup": str(each.state), "showlegend": False}
        name = _text(names[each.state]) + " (turned, not relaxed)" * (not each.sampled)
        traces += [
            _sticks(each.molecule, colour, 11) | group | {"name": name, "showlegend": True},
            _balls(each.molecule, colour, 7 if each.molecule.bonds else 14) | group,
            _sticks(each.pocket, colour, 3) | group | {"opacity": 0.45},
            _balls(each.pocket, colour, 2.5) | group | {"opacity": 0.6},
        ]
    reach = max(np.abs(10 * atoms.positions).max(initial=3) for each in states for atoms in each[2:]) + 0.5
    axis = {"visible": False, "range": [-reach, reach]}
    view = {"xaxis": axis, "yaxis": axis, "zaxis": axis, "aspectmode": "cube", "dragmode": "orbit"}
    view["camera"] = {"eye": {"x": 0, "y": -0.35, "z": 1.15}, "up": {"x": 0, "y": 1, "z": 0}}
    layout = {
        "scene": view,
        "margin": dict.fromkeys("lrtb", 0),
        "showlegend": True,
        "legend": {"x": 0, "y": 1},
    }
    return {"data": [*traces, _residue_labels(states[0].pocket)], "layout": layout}


def _text(name: str) -> str:
    """plotly.js reads tags in its labels."""
    return html.escape(name, quote=False)


def _points(rows: Sequence[Any]) -> dict[str, Any]:
    """In angstrom. None lifts the pen."""
    columns = {
        axis: [None if row is None else round(10 * float(row[k]), 2) for row in rows]
        for k, axis in enumerate("xyz")
    }
    return {"type": "scatter3d"} | columns


def _sticks(atoms: Atoms, colour: str, width: float) -> dict[str, Any]:
    ends = [end for bond in atoms.bonds for end in (*atoms.positions[list(bond)], None)] or [None]
    return _points(ends) | {"mode": "lines", "line": {"color": colour, "width": width}, "hoverinfo": "skip"}


def _balls(atoms: Atoms, colour: str, size: float) -> dict[str, Any]:
    colours = [
        _HALOGEN if each in _HALOGENS else _ELEMENT_COLOURS.get(each, colour) for each in atoms.elements
    ]
    return _points(list(atoms.positions)) | {
        "mode": "markers",
        "marker": {"color": colours, "size": size, "line": {"color": colour, "width": 1}},
        "text": [
            _text(f"{residue} {name}") for residue, name in zip(atoms.residues, atoms.names, strict=True)
        ],
        "hoverinfo": "text",
    }


def _residue_labels(pocket: Atoms) -> dict[str, Any]:
    titles = list(dict.fromkeys(pocket.residues))
    centres = [pocket.positions[np.array(pocket.residues) == title].mean(axis=0) for title in titles]
    return _points(centres) | {
        "mode": "text",
        "name": "residue names",
        "text": list(map(_text, titles)),
        "textfont": {"size": 11, "color": "#556070"},
        "hoverinfo": "skip",
    }
