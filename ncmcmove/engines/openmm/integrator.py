"""The same steps as the local engine's, as a CustomIntegrator that reads its schedule from tables."""

import numpy as np
import openmm

from ncmcmove.core.arrays import Floats
from ncmcmove.core.units import plain
from ncmcmove.engines.base import LONGEST_STRIDE
from ncmcmove.engines.openmm.alchemy import CHARGES, LAMBDAS, OTHER_LAMBDAS, STATIC
from ncmcmove.moves.protocol import ELECTROSTATICS, Protocol

_COLUMNS = (
    *(f"next_{name}" for name in LAMBDAS),
    "kick_before",
    "kick_after",
    "memory",
    "recharges",
    "changes",
)


def program(protocol: Protocol, lambdas: Floats) -> Floats:
    """One row of `_COLUMNS` for each lambda step of a leg. A negative memory means no time step.

    Every force takes the substeps here, so each is a row of its own.
    """
    memories = np.ones((len(lambdas) - 2, protocol.substeps))
    memories[:, protocol.substeps // 2] = protocol.memories(len(memories))
    lambdas = np.vstack([lambdas[0], np.repeat(lambdas[1:-1], protocol.substeps, axis=0), lambdas[-1]])
    steps, changed = len(lambdas) - 2, lambdas[1:] != lambdas[:-1]
    half_kicks = np.full(steps, 0.5)
    kicks = np.append(0.0, half_kicks), np.append(half_kicks, 0.0)
    memory = np.append(memories, -1.0)
    return np.column_stack([lambdas[1:], *kicks, memory, changed[:, ELECTROSTATICS], changed.any(axis=1)])


class SwitchIntegrator(openmm.CustomIntegrator):
    """Each step kicks around a lambda step, and then drifts.

    A group of forces is evaluated a second time, and its energy at all, only if its own lambdas change.
    Forces come first in a step because OpenMM places virtual sites at the end of one.
    """

    def __init__(self, protocol: Protocol, rows: Floats, parameters: set[str]) -> None:
        super().__init__(plain(protocol.timestep) / protocol.substeps)
        for name in "row", "kT", "work", "heat", "kinetic", "runaways", *_COLUMNS:
            self.addGlobalVariable(name, 0.0)
        self.addPerDofVariable("mobile", 1.0)
        self.addPerDofVariable("unconstrained", 0.0)

        self.beginIfBlock("runaways = 0")
        for name, column in zip(_COLUMNS, rows.T, strict=True):
            self.addTabulatedFunction(f"table_{name}", openmm.Discrete1DFunction(column.tolist()))
            self.addComputeGlobal(name, f"table_{name}(row)")
        self.addComputeGlobal("row", "row + 1")
        self._kick(STATIC, "kick_before + kick_after")
        self._lambda_step(parameters)
        self.addComputeSum("runaways", f"1 - step({LONGEST_STRIDE} - abs(v)*dt)")
        self.endBlock()

        self.beginIfBlock("runaways + 1 - step(memory) = 0")
        self.beginIfBlock("memory = 1")
        self._drift("dt")
        self.endBlock()
        self.beginIfBlock("memory < 1")
        self._drift_with_thermostat(exact_heat=protocol.shadow_work)
        self.endBlock()
        self.endBlock()

    def _drift_with_thermostat(self, exact_heat: bool) -> None:
        """Unless it must be exact, heat is the change from one half drift's velocities to the other's."""
        self._drift("(dt/2)")
        self._add_kinetic_energy_to_heat("-", settle=exact_heat)
        self.addComputePerDof("v", "mobile*(memory*v + sqrt((1 - memory^2)*kT/m)*gaussian)")
        if exact_heat:
            self._add_kinetic_energy_to_heat("+", settle=True)
        self._drift("(dt/2)")
        if not exact_heat:
            self._add_kinetic_energy_to_heat("+", settle=False)

    def _lambda_step(self, parameters: set[str]) -> None:
        groups = (CHARGES, "recharges"), (OTHER_LAMBDAS, "changes")
        for group, flag in groups:
            self.beginIfBlock(f"{flag} = 0")
            self._kick(group, "kick_before + kick_after")
            self.endBlock()
            self.beginIfBlock(f"{flag} = 1")
            self._kick(group, "kick_before")
            self.addComputeGlobal("work", f"work - energy{group}")
            self.endBlock()
        for name in LAMBDAS:
            if name in parameters:
                self.addComputeGlobal(name, f"next_{name}")
        for group, flag in groups:
            self.beginIfBlock(f"{flag} = 1")
            self._kick(group, "kick_after")
            self.addComputeGlobal("work", f"work + energy{group}")
            self.endBlock()

    def _kick(self, group: int, share: str) -> None:
        self.addComputePerDof("v", f"v + mobile*({share})*dt*f{group}/m")

    def _drift(self, time: str) -> None:
        self.addComputePerDof("unconstrained", f"x + {time}*v")
        self.addComputePerDof("x", "unconstrained")
        self.addConstrainPositions()
        self.addComputePerDof("v", f"mobile*(v + (x - unconstrained)/{time})")

    def _add_kinetic_energy_to_heat(self, sign: str, settle: bool) -> None:
        if settle:
            self.addConstrainVelocities()
        self.addComputeSum("kinetic", "m*v*v/2")
        self.addComputeGlobal("heat", f"heat {sign} kinetic")
