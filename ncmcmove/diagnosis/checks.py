"""Each platform against the Reference platform, and that against the local engine, which shares no code."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.diagnosis.readings import Readings, local_correction, take_readings


class Finding(NamedTuple):
    subject: str
    problems: list[str]  # none if it works
    notes: list[str]


class Gap(NamedTuple):
    """A difference between two ways to compute the same thing."""

    name: str
    size: float
    limit: float  # far above round-off in single precision
    unit: str

    def __str__(self) -> str:
        gap = f"off by {self.size:.1g} {self.unit}" if np.isfinite(self.size) else "not a number"
        return f"{self.name}: {gap} (at most {self.limit:.1g})"


class _NoAnswer(Exception):
    """A check's process raised, crashed or hung."""


def examine(platforms: Sequence[str], patience: float) -> Iterator[Finding]:
    """Each check gets a process and `patience` seconds, since a driver may crash or hang."""
    try:
        reference = _apart(patience, take_readings, "Reference")
    except _NoAnswer as error:
        yield Finding("Reference", [f"{error} No other platform can be checked without it."], [])
        return
    for name in platforms:
        try:
            if name != "Reference":
                yield compare(name, _apart(patience, take_readings, name), reference)
        except _NoAnswer as error:
            yield Finding(name, [str(error)], [])
    subject = "Local engine and Reference"
    try:
        yield _judged(
            subject, [Gap("energy change in a switch", abs(_apart(patience, local_correction)), 0.5, "kT")]
        )
    except _NoAnswer as error:
        yield Finding(subject, [str(error)], [])


def compare(platform: str, found: Readings, reference: Readings) -> Finding:
    force_error = np.linalg.norm(found.forces - reference.forces) / np.linalg.norm(reference.forces)
    gaps = [
        Gap(f"energy of the {name}", abs(found.energies[name] - right), 0.01 + 4e-5 * abs(right), "kJ/mol")
        for name, right in reference.energies.items()
    ] + [
        Gap("forces", 100 * float(force_error), 0.1, "%"),
        Gap("small change of energy", abs(found.change - reference.change), 0.1, "kT"),
        Gap("positions after MD", float(np.abs(found.after_md - reference.after_md).max()), 1e-4, "nm"),
        Gap("work of a switch", abs(found.work - reference.work), 0.1, "kT"),
    ]
    finding = _judged(platform, gaps)
    shown = [found.properties.get(key) for key in ("DeviceName", "OpenCLPlatformName")]
    if precision := found.properties.get("Precision"):
        finding.notes.insert(0, ", ".join([*filter(None, shown), f"{precision} precision"]))
    if precision == "single":
        finding.notes.append("It has no mixed precision, so a large system's true energies will be rough.")
    if found.second_context:
        finding.notes.append(
            f"It allows one Context only, so switches run on the cores: {found.second_context}"
        )
    elif found.switched_on != platform:
        finding.problems.append(f"It cannot run the openmm engine, which fell back to {found.switched_on}.")
    return finding


def _judged(subject: str, gaps: Sequence[Gap]) -> Finding:
    sound = [gap for gap in gaps if gap.size <= gap.limit]
    return Finding(subject, [f"Wrong {gap}" for gap in gaps if gap not in sound], [*map(str, sound)])


def _apart(patience: float, check: Callable[..., Any], *arguments: str) -> Any:
    from loky import ProcessPoolExecutor

    process = ProcessPoolExecutor(1)
    try:
        answer, error = process.submit(_caught, check, *arguments).result(patience)
    except TimeoutError:
        error = f"It gave no answer in {patience:g} s."
    except BrokenExecutor:
        error = "Its process crashed."
    finally:
        process.shutdown(kill_workers=True)
    if error:
        raise _NoAnswer(error)
    return answer


def _caught(check: Callable[..., Any], *arguments: str) -> tuple[Any, str | None]:
    logging.basicConfig(format="Warning: %(message)s")
    try:
        return check(*arguments), None
    except Exception as error:  # whatever it is, it is the finding
        return None, f"{type(error).__name__}: {error}"
