"""A custom force's energy as a function of distance, which OpenMM evaluates for many pairs at once."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.units import plain_array

_BATCH = 1024


class PairFunction:
    """For a CustomNonbondedForce or a CustomBondForce, with rows of its parameters as `kinds`.

    Each pair is one particle of a small System: x is its distance, z names its kinds, and y multiplies its
    energy. So the force on it holds both the energy and the slope.
    """

    def __init__(self, force: Any, kinds: Floats, parameters: Mapping[str, float]) -> None:
        self._count = len(kinds)
        probe = openmm.CustomCompoundBondForce(1, _expression(force, len(kinds)))
        for k in range(force.getNumGlobalParameters()):
            probe.addGlobalParameter(force.getGlobalParameterName(k), force.getGlobalParameterDefaultValue(k))
        for k in range(force.getNumTabulatedFunctions() if hasattr(force, "getNumTabulatedFunctions") else 0):
            function = copy.deepcopy(force.getTabulatedFunction(k))
            probe.addTabulatedFunction(force.getTabulatedFunctionName(k), function)
        for k, column in enumerate(kinds.T):
            probe.addTabulatedFunction(f"ncmc_column{k}", openmm.Discrete1DFunction(column.tolist()))
        system = openmm.System()
        for _ in range(_BATCH):
            probe.addBond([system.addParticle(1.0)], [])
        system.addForce(probe)
        self._context = openmm.Context(
            system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatformByName("Reference")
        )
        self.set_parameters(parameters)

    def set_parameters(self, parameters: Mapping[str, float]) -> None:
        for name in self._context.getParameters():
            if name in parameters:
                self._context.setParameter(name, parameters[name])

    def __call__(self, first: Ints, second: Ints | int, r: Floats) -> tuple[Floats, Floats]:
        """Energies and repulsions, with no cutoff. The arguments broadcast. A bond's `second` is 0."""
        columns = np.broadcast_arrays(r, 1.0, np.multiply(first, self._count) + second + 0.5)
        points = np.stack(columns, axis=-1).reshape(-1, 3)
        forces = np.empty_like(points)
        for start in range(0, len(points), _BATCH):
            batch = points[start : start + _BATCH]
            self._context.setPositions(np.resize(batch, (_BATCH, 3)))
            found = plain_array(self._context.getState(getForces=True).getForces(asNumpy=True))
            forces[start : start + _BATCH] = found[: len(batch)]
        return -forces[:, 1].reshape(columns[0].shape), forces[:, 0].reshape(columns[0].shape)


def switching(force: openmm.CustomNonbondedForce, r: Floats) -> tuple[Floats, Floats]:
    """The factor that takes the force's energy to zero at its cutoff, and its slope."""
    if force.getNonbondedMethod() == force.NoCutoff or not force.getUseSwitchingFunction():
        return np.ones_like(r), np.zeros_like(r)
    start = force.getSwitchingDistance()._value
    width = force.getCutoffDistance()._value - start
    t = np.clip((r - start) / width, 0, 1)
    return 1 - t**3 * (10 - t * (15 - 6 * t)), -30 * (t * (1 - t)) ** 2 / width


def _expression(force: Any, count: int) -> str:
    """A definition sees only later ones, so the force's own names cannot hide the coordinates from ours."""
    parts = ["ncmc_weight*ncmc_energy", f"ncmc_energy={force.getEnergyFunction()}"]
    if isinstance(force, openmm.CustomBondForce):
        names = map(force.getPerBondParameterName, range(force.getNumPerBondParameters()))
        parts += [f"{name}=ncmc_column{k}(ncmc_kind1)" for k, name in enumerate(names)]
    else:
        computed = [force.getComputedValueParameters(k) for k in range(force.getNumComputedValues())]
        own = list(map(force.getPerParticleParameterName, range(force.getNumPerParticleParameters())))
        for side in 1, 2:
            for k, (name, text) in reversed(list(enumerate(computed))):
                renamed = {each: f"{each}{side}" for each in [*own, *(earlier for earlier, _ in computed)]}
                renamed |= {each: f"ncmc_{k}_{each}{side}" for each in re.findall(r"(\w+)\s*=", text)}
                parts.append(f"{name}{side}={_renamed(text, renamed)}")
            parts += [f"{name}{side}=ncmc_column{k}(ncmc_kind{side})" for k, name in enumerate(own)]
    parts += ["r=ncmc_r", "ncmc_r=x1", "ncmc_weight=y1"]
    parts += [f"ncmc_kind2=floor(z1)-{count}*ncmc_kind1", f"ncmc_kind1=floor(z1/{count})"]
    return ";".join(part.rstrip("; \t\n") for part in parts)


def _renamed(text: str, names: Mapping[str, str]) -> str:
    return re.sub(r"\b[A-Za-z_]\w*", lambda word: names.get(word[0], word[0]), text)
