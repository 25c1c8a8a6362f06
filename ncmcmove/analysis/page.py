"""A report's content, and its two forms: text, and one HTML page that needs no other file."""

import base64
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import pandas
from jinja2 import Environment, PackageLoader

from ..storage.files import explaining, replacing
from ..storage.streams import csv_text

Rows = Sequence[Mapping[str, Any]]


@dataclass
class Section:
    title: str
    notes: list[str] = field(default_factory=list)
    tables: dict[str, Rows] = field(default_factory=dict)
    images: list[tuple[str, bytes]] = field(default_factory=list)  # with a description; PNG or SVG


@dataclass
class Page:
    verdict: str
    sound: bool
    advice: list[str]
    sections: list[Section]

    def html(self) -> str:
        environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
        environment.filters.update(cell=_cell, address=_address, heading=_heading)
        return environment.get_template("report.html").render(page=self)

    def text(self) -> str:
        lines = [self.verdict]
        for section in self.sections:
            lines += ["", section.title, *(f"  {note}" for note in section.notes)]
            for rows in filter(None, section.tables.values()):
                lines += ["", *_columns(rows)]
        return "\n".join(lines + ["", "Advice"] * bool(self.advice) + [f"  - {text}" for text in self.advice])


class Report(ABC):
    """A result that prints itself, shows itself in a notebook, and writes itself out."""

    converged: bool
    advice: list[str]
    _home: Path
    _tables: dict[str, list[dict[str, Any]]]

    @property
    @abstractmethod
    def verdict(self) -> str: ...

    @property
    def populations(self) -> pandas.DataFrame:
        return pandas.DataFrame(self._tables["populations"])

    def to_dict(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "converged": self.converged, "advice": self.advice} | self._tables

    def write(self, folder: str | PathLike[str] | None = None) -> Path:
        """Writes the page, the summary and the tables, by default beside the run. Returns the page."""
        target = self._home if folder is None else Path(folder).expanduser()
        summary = _without_nans(self.to_dict() | self._write_extras(target))
        texts = {"report.html": self._repr_html_(), "summary.json": json.dumps(summary, indent=1)}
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
        return self._page(True).html()

    def _rows_of(self, label: str) -> Rows:
        rows = (row for row in self._tables["populations"] if row["coordinate"] == label)
        return [{key: value for key, value in row.items() if key != "coordinate"} for row in rows]

    def _write_extras(self, folder: Path) -> dict[str, Any]:
        """Further files, and what the summary says of them."""
        return {}

    @abstractmethod
    def _page(self, illustrated: bool) -> Page: ...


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
