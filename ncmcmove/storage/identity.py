"""Telling whether a checkpoint belongs to the run that wants to resume from it."""

import copy
import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.numbering import as_first_read, is_as_first_read
from ncmcmove.core.arrays import Floats

_NUMBERING = "residue numbers"


def as_stored(model: Model, stored: Mapping[str, Any] | None) -> Model:
    """A run whose fingerprint says nothing of numbering keeps the selections and labels it began with."""
    if stored is None or _NUMBERING in stored:
        return model
    model = copy.copy(model)
    model.topology = as_first_read(model.topology)
    return model


def describe_numbering(model: Model) -> dict[str, str]:
    """The part of a fingerprint that `as_stored` reads."""
    return {} if is_as_first_read(model.topology) else {_NUMBERING: "the files' own"}


def describe_system(system: openmm.System, positions: Floats, energy: float) -> dict[str, Any]:
    """A fingerprint that survives a change of platform or OpenMM version, unlike a hash of the XML.

    `energy`, that of the starting positions, stands in for the force field's parameters.
    """
    masses = [system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(system.getNumParticles())]
    return {
        "atoms": len(masses),
        "periodic": system.usesPeriodicBoundaryConditions(),
        "constraints": system.getNumConstraints(),
        "forces": sorted(_describe_force(force) for force in system.getForces()),
        "masses": _digest(np.array(masses)),
        "starting coordinates": _digest(positions),
        "starting energy": energy,
    }


def system_changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """The parts of two fingerprints that differ by more than platforms do."""
    energy = "starting energy"
    changed = [name for name in current if name != energy and stored.get(name) != current[name]]
    if not math.isclose(stored[energy], current[energy], rel_tol=1e-3, abs_tol=0.5):
        changed.append(energy)
    return [f"the system's {name}" for name in changed]


def settings_changes(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """The settings that differ, each by name and with both values."""
    # Through JSON, as the stored ones went, so that a tuple equals its list.
    return list(_differences(stored, json.loads(json.dumps(current)), ()))


def _differences(old: Any, new: Any, path: tuple[str, ...]) -> Iterator[str]:
    if isinstance(old, Mapping) and isinstance(new, Mapping):
        for key in old:  # a key that a later release added cannot have been set for the stored run
            yield from _differences(old.get(key), new.get(key), (*path, key))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, (old_item, new_item) in enumerate(zip(old, new, strict=True)):
            yield from _differences(old_item, new_item, (*path, str(index)))
    elif old != new:
        yield f"{'.'.join(path)} (was {old}, now {new})"


def _describe_force(force: openmm.Force) -> str:
    name = type(force).__name__
    if hasattr(force, "getNonbondedMethod") and hasattr(force, "getCutoffDistance"):
        cutoff = force.getCutoffDistance().value_in_unit(unit.nanometer)
        return f"{name}, method {force.getNonbondedMethod()}, cutoff {cutoff:.6g} nm"
    return name


def _digest(values: Floats) -> str:
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:16]
