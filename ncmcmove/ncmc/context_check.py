"""Checks that a host's Context fits the System and the temperature that the moves were made for."""

import hashlib
import logging
import math
import re
from typing import Any
from weakref import WeakSet

import openmm

from ncmcmove.core.context import platform_of
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, thermal_energy
from ncmcmove.engines.forcefield import has_energy

logger = logging.getLogger(__name__)

# Neither changes the energy.
_INCIDENTAL = re.compile(r' (?:forceGroup|recipForceGroup|default)="[^"]*"|(?<=<Force)(.*?) name="[^"]*"')


class ContextCheck:
    """Notices a Context of another System, a heat bath at another temperature, or single precision."""

    def __init__(self, system: openmm.System) -> None:
        self._system, self._passed = system, WeakSet[openmm.Context]()
        self._digests: dict[str, str] = {}
        self._warned = False

    def __call__(self, context: openmm.Context, kelvin: float) -> None:
        if context not in self._passed:
            self._check_system(context.getSystem())
            self._check_precision(context)
            self._passed.add(context)
        for bath, own in _temperatures(context).items():
            if not math.isclose(own, kelvin, rel_tol=1e-4):
                raise NCMCError(
                    f"The Context's {bath} is at {own:g} K, but the moves' temperature is {kelvin:g} K. "
                    "Make them the same; the provider's `temperature` can be set between attempts."
                )

    def _check_precision(self, context: openmm.Context) -> None:
        platform, properties = platform_of(context)
        if properties.get("Precision") == "single" and not self._warned:
            self._warned = True
            logger.warning(
                "The %s Context works in single precision, where the true energy that decides each move can "
                "be off by 0.1 kT or more. Set its platform property Precision to mixed, if it can be.",
                platform,
            )

    def _check_system(self, other: openmm.System) -> None:
        if int(other.this) == int(self._system.this):
            return
        if other.getNumParticles() != self._system.getNumParticles():
            raise NCMCError(
                f"The Context has {other.getNumParticles()} atoms, but the moves were made "
                f"for a System of {self._system.getNumParticles()}."
            )
        self._digests, theirs = self._digests or _digests(self._system), _digests(other)
        if differing := sorted({name for name, _ in self._digests.items() ^ theirs.items()}):
            raise NCMCError(
                f"The Context belongs to another System: they differ in their {', '.join(differing)}. "
                "Make the provider from context.getSystem()."
            )


def _digests(system: openmm.System) -> dict[str, str]:
    """Barostats, thermostats and the box are the host's own business."""
    parts: dict[str, list[str]] = {
        "masses": [str(system.getParticleMass(k)._value) for k in range(system.getNumParticles())],
        "constraints": [
            str(system.getConstraintParameters(k)[:2]) for k in range(system.getNumConstraints())
        ],
    }
    for force in filter(has_energy, system.getForces()):
        parts.setdefault(type(force).__name__, []).append(
            _INCIDENTAL.sub(r"\1", openmm.XmlSerializer.serialize(force))
        )
    return {name: hashlib.sha256("".join(texts).encode()).hexdigest() for name, texts in parts.items()}


def _temperatures(context: openmm.Context) -> dict[str, float]:
    integrator: Any = context.getIntegrator()
    if isinstance(integrator, openmm.CompoundIntegrator):
        integrator = integrator.getIntegrator(integrator.getCurrentIntegrator())
    found, parameters = {}, context.getParameters()
    if hasattr(integrator, "getTemperature"):
        found["integrator"] = plain(integrator.getTemperature())
    elif isinstance(integrator, openmm.CustomIntegrator):
        names = map(integrator.getGlobalVariableName, range(integrator.getNumGlobalVariables()))
        if "kT" in names:
            found["integrator"] = integrator.getGlobalVariableByName("kT") / thermal_energy(1)
    for force in context.getSystem().getForces():
        # Each kind of barostat has a parameter of its own.
        if hasattr(force, "Temperature") and force.Temperature() in parameters:
            bath = "barostat" if "Barostat" in type(force).__name__ else "thermostat"
            found[bath] = parameters[force.Temperature()]
    return found
