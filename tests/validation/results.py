"""What each long check found last. These files are committed, since the checks take days in all."""

import json
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from validation.rows import Row

HOME = Path(__file__).parent / "results"


class Result(NamedTuple):
    rows: list[Row]
    ours: str = ""  # for the published table
    verdict: str = ""
    answers: tuple[dict, ...] = ()  # for the checks that compare two runs
    minutes: float = 0.0
    code: str = ""

    @property
    def passed(self):
        return all(row.passed for row in self.rows)


def of(job):
    """A job returns a Result, or just its rows."""
    began, found = monotonic(), job()
    found = found if isinstance(found, Result) else Result(found)
    return found._replace(minutes=round(found.minutes or (monotonic() - began) / 60, 1))


def _file(name):
    return HOME / f"{name.replace(',', '').replace(' ', '_')}.json"


def read(name):
    if not _file(name).exists():
        return None
    stored = json.loads(_file(name).read_text())
    return Result(**stored | {"rows": [Row(**row) for row in stored["rows"]]})


class NotRun(Exception):
    """A comparison lacks one of its sides."""


def answers(name):
    if (found := read(name)) is None:
        raise NotRun(f"{name} has no result")
    return found.answers


def write(name, result):
    def given(record):
        defaults = record._field_defaults
        return {key: value for key, value in record._asdict().items() if defaults.get(key, ...) != value}

    HOME.mkdir(exist_ok=True)
    stored = given(result) | {"rows": list(map(given, result.rows))}
    part = _file(name).with_suffix(".part")
    part.write_text(json.dumps(stored, indent=1, default=lambda number: number.item()) + "\n")
    part.replace(_file(name))


def run_and_store(name, job, code):
    """In the worker, whose next job may read this result at once."""
    write(name, of(job)._replace(code=code))


def shares(populations, errors):
    """As the published table has them: "53:47 +/- 3"."""
    largest = max((each for each in errors if each is not None and each >= 0), default=None)
    figures = ":".join("?" if each is None else f"{100 * each:.0f}" for each in populations)
    return figures if largest is None else f"{figures} +/- {100 * largest:.1f}"
