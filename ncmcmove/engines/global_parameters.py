"""A System's global parameters, which a host may change from call to call."""

import copy
from collections.abc import Mapping

import openmm


def parameter_defaults(system: openmm.System) -> dict[str, float]:
    """The global parameters that the energy depends on."""
    return {
        force.getGlobalParameterName(k): force.getGlobalParameterDefaultValue(k)
        for force in system.getForces()
        if hasattr(force, "getNumGlobalParameters")
        for k in range(force.getNumGlobalParameters())
    }


def with_parameters(system: openmm.System, values: Mapping[str, float]) -> openmm.System:
    """A copy with these as its defaults."""
    system = copy.deepcopy(system)
    for force in system.getForces():
        for k in range(force.getNumGlobalParameters() if hasattr(force, "getNumGlobalParameters") else 0):
            if (name := force.getGlobalParameterName(k)) in values:
                force.setGlobalParameterDefaultValue(k, values[name])
    return system
