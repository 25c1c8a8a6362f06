"""A report's content, and its two forms: text, and one HTML page that needs no other file."""

import base64
import hashlib
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import pandas
from jinja2 import Environment, PackageLoader

from ncmcmove.analysis.answers import Answer, by_target, weakest
from ncmcmove.storage.files import explaining, replacing
from ncmcmove.storage.streams import csv_text

Rows = Sequence[Mapping[str, Any]]


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    tables: dict[str, Rows] = field(default_factory=dict)
    images: list[tuple[str, bytes]] = field(default_factory=list)  # with a description; PNG or SVG


@dataclass
class Drawing:
    """One target's states."""

    title: str
    images: list[tuple[str, bytes]]
    scene: dict[str, Any] | None = None  # a figure for plotly.js


@dataclass
class Page:
    verdict: str
    sound: bool
    advice: list[str]
    sections: list[Section]  # the details
    answers: Sequence[Answer] = ()
    notes: Sequence[str] = ()
    drawings: Sequence[Drawing] = ()

    def html(self) -> str:
        environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
        environment.filters.update(cell=_cell, address=_address, heading=_heading, weakest=weakest)
        scripts = _scripts() if any(each.scene for each in self.drawings) else []
        # The page's policy lets these scripts run, and no other.
        hashes = [base64.b64encode(hashlib.sha256(each.encode()).digest()).decode() for each in scripts]
        return environment.get_template("report.html").render(
            page=self, targets=by_target(self.answers), scripts=scripts, hashes=hashes
        )

    def text(self) -> str:
        rows: Rows = [
            {"target": target * (not k)} | answer.cells() | {"verdict": weakest(answers).verdict * (not k)}
            for target, answers in by_target(self.answers).items()
            for k, answer in enumerate(answers)
        ]
        lines = [self.verdict, *(["", *_columns(rows)] if rows else [])]
        lines += [""] * bool(self.notes) + [f"  {note}" for note in self.notes]
        for section in self.sections:
            lines += ["", section.title, *(f"  {note}" for note in section.notes)]
            for rows in filter(None, section.tables.values()):
                lines += ["", *_columns(rows)]
        return "\n".join(lines + ["", "Advice"] * bool(self.advice) + [f"  - {text}" for text in self.advice])


class Report(ABC):
    """A result that prints itself, shows itself in a notebook, and writes itself out."""

    converged: bool
    surroundings_renewed: bool
    advice: list[str]
    _home: Path
    _tables: dict[str, list[dict[str, Any]]]

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @property
    @abstractmethod
    def answers(self) -> list[Answer]: ...

    @property
    def populations(self) -> pandas.DataFrame:
        return pandas.DataFrame(self._tables["populations"])

    def to_dict(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "converged": self.converged,
            "surroundings_renewed": self.surroundings_renewed,
            "answers": [answer.model_dump() for answer in self.answers],
            "advice": self.advice,
        } | self._tables

    def write(self, folder: str | PathLike[str] | None = None) -> Path:
        """Writes the page, the summary and the tables, by default beside the run. Returns the page."""
        target = self._home if folder is None else Path(folder).expanduser()
        summary = _without_nans(self.to_dict() | self._write_extras(target))
        page = replace(self._page(True), drawings=self._drawings(in_3d=True))
        texts = {"report.html": page.html(), "summary.json": json.dumps(summary, indent=1)}
        texts |= {
            f"{name}.csv": csv_text([rows[0], *(row.values() for row in rows)])
            for name, rows in self._tables.items()
            if rows
        }
        with explaining(target):
            target.mkdir(parents=True, exist_ok=True)
            for name, text in texts.items():
                with replacing(target / name) as file:
                    file.write(text.encode())
        return target / "report.html"

    def __str__(self) -> str:
        return self._page(False).text()

    def _repr_html_(self) -> str:
        """Without the 3D views, whose library would add megabytes to a notebook."""
        return replace(self._page(True), drawings=self._drawings(in_3d=False)).html()

    def _rows_of(self, label: str) -> Rows:
        rows = (row for row in self._tables["populations"] if row["coordinate"] == label)
        return [{key: value for key, value in row.items() if key != "coordinate"} for row in rows]

    def _write_extras(self, folder: Path) -> dict[str, Any]:
        """Further files, and what the summary says of them."""
        return {}

    def _drawings(self, in_3d: bool) -> list[Drawing]:
        return []

    @abstractmethod
    def _page(self, illustrated: bool) -> Page: ...


def _scripts() -> list[str]:
    from plotly.offline import get_plotlyjs  # 5 MB, which only a page with a scene needs

    return [get_plotlyjs(), (files(__package__) / "scenes.js").read_text(encoding="utf-8")]


def _without_nans(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nans(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nans(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "-" if not math.isfinite(value) else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _heading(key: str) -> str:
    return key.replace("_", " ")


def _address(image: bytes) -> str:
    kind = "png" if image.startswith(b"\x89PNG") else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


def _columns(rows: Rows) -> Iterator[str]:
    cells = [list(map(_heading, rows[0])), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()
