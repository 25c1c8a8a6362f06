"""The OpenMM engine: one alchemical System, and one Context, for each set of alchemical atoms."""

import logging

import numpy as np
import openmm

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.devices import GPU_PLATFORMS, precise_first
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import plain, plain_array
from ncmcmove.engines.base import Alchemy, BlowUp, Engine, Film, Leg, Site
from ncmcmove.engines.forcefield import ForceField
from ncmcmove.engines.openmm.alchemy import LAMBDAS, alchemical_system
from ncmcmove.engines.openmm.integrator import SwitchIntegrator, program
from ncmcmove.moves.freeze import MobileSet

logger = logging.getLogger(__name__)

CONSTRAINT_TOLERANCE = 1e-6


class OpenMMEngine(Engine):
    name = "openmm"
    thread_safe = False

    def __init__(
        self, structure: Structure, terms: ForceField, platform: openmm.Platform, properties: dict[str, str]
    ):
        self.structure, self.terms, self.platform, self.properties = structure, terms, platform, properties
        self._sites: dict[Alchemy, OpenMMSite] = {}

    def site(
        self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None
    ) -> "OpenMMSite":
        if alchemy not in self._sites:
            self._sites[alchemy] = OpenMMSite(self, alchemy)
        self._sites[alchemy].place(mobile, positions, box)
        return self._sites[alchemy]

    def release(self, alchemy: Alchemy) -> None:
        self._sites.pop(alchemy, None)

    def forget(self) -> None:
        for site in self._sites.values():
            site.context = None

    def new_context(self, system: openmm.System, integrator: openmm.Integrator) -> openmm.Context:
        """On the host's device if it has room, if need be in the place of the other sites'; or on the CPU."""
        precisions = precise_first(self.platform, self.properties)
        places, causes = [(self.platform, precisions[0])], list[str]()
        if self.platform.getName() in GPU_PLATFORMS:
            places += [(self.platform, each) for each in precisions]
            places += [(openmm.Platform.getPlatformByName("CPU"), {})]
        for platform, properties in places:
            try:
                context = openmm.Context(system, integrator, platform, properties)
            except openmm.OpenMMException as error:
                causes.append(str(error))
                self.forget()
                continue
            if platform.getName() != self.platform.getName():
                logger.warning(
                    "The %s platform refuses a Context for the switches, so they run on the CPU platform, "
                    "which is far slower than `engine: local`. It said: %s",
                    *(self.platform.getName(), causes[0]),
                )
                self.platform, self.properties = platform, properties
            return context
        raise NCMCError(f"OpenMM cannot run the alchemical System: {causes[-1]}")


class OpenMMSite(Site):
    """Atoms that are never mobile have no mass. Those that sometimes are have a mask in the integrator."""

    def __init__(self, engine: OpenMMEngine, alchemy: Alchemy) -> None:
        self._engine, self._alchemy, self._protocol = engine, alchemy, alchemy.protocol
        structure, ever_mobile = engine.structure, alchemy.chooser.ever_mobile()
        self._all_masses = np.zeros(structure.n_atoms)
        masses = structure.masses if alchemy.masses is None else alchemy.masses
        self._all_masses[ever_mobile] = masses[ever_mobile]
        self.system = alchemical_system(structure, engine.terms, alchemy, self._all_masses)
        self._wall = self._add_wall_and_tether() if alchemy.chooser.follows else None
        self._rows, self._first_rows = np.empty((0, 8)), dict[bytes, int]()
        self.context: openmm.Context | None = None
        for lambdas in self._protocol.legs():
            self._first_row(lambdas)

    def place(self, mobile: MobileSet, positions: Floats, box: Floats | None) -> None:
        self.mobile, self.box, self._positions = mobile, box, positions.copy()
        self.masses = self._all_masses[mobile.atoms]
        structure = self._engine.structure
        held = np.isin(structure.constraints[:, 0], mobile.atoms)
        self._constraints = np.searchsorted(mobile.atoms, structure.constraints[held])
        self._lengths = structure.constraint_lengths[held]
        self._placed = False

    def leg(
        self,
        x: Floats,
        v: Floats,
        lambdas: Floats,
        kt: float,
        rng: np.random.Generator,
        film: Film | None = None,
    ) -> Leg:
        if not np.isfinite(x).all():
            raise BlowUp(0)
        first_row, steps, atoms = self._first_row(lambdas), len(lambdas) - 2, self.mobile.atoms
        context = self._ready_context(rng)
        integrator, velocities = self._integrator, np.zeros_like(self._positions)
        self._positions[atoms], velocities[atoms] = x, v
        context.setPositions(self._positions)
        context.computeVirtualSites()
        context.setVelocities(velocities)
        for name, value in zip(LAMBDAS, lambdas[0], strict=True):
            if name in self._parameters:
                context.setParameter(name, value)
        for name, value in {"row": first_row, "kT": kt, "work": 0, "heat": 0, "runaways": 0}.items():
            integrator.setGlobalVariableByName(name, value)

        before = last = self._state(context)
        substeps = self._protocol.substeps

        def rows_done() -> int:
            return int(integrator.getGlobalVariableByName("row")) - first_row

        if steps or film or (lambdas[0] != lambdas[1]).any():
            try:
                integrator.step(steps * substeps + 1 - (self._step_and_film(context, film) if film else 0))
            except openmm.OpenMMException as error:
                if "NaN" not in str(error):
                    raise
                self.context = None  # its neighbour lists are spoilt
                raise BlowUp(rows_done() // substeps) from error
            if integrator.getGlobalVariableByName("runaways"):
                raise BlowUp((rows_done() - 1) // substeps)
            last = self._state(context)
        x, v, energy, kinetic = last
        if steps and not np.allclose(
            np.linalg.norm(np.subtract(*x[self._constraints.T]), axis=1), self._lengths, 1e-3
        ):
            raise BlowUp(steps)
        work = integrator.getGlobalVariableByName("work")
        total = energy + kinetic - before[2] - before[3] - integrator.getGlobalVariableByName("heat")
        return Leg(x, v, total if self._protocol.shadow_work else work, before[2], energy, total - work)

    def _step_and_film(self, context: openmm.Context, film: Film) -> int:
        """Returns the rows done. After a runaway the integrator stands still, so one frame shows that."""
        made = 0
        for step in film.wanted:
            row = step * self._protocol.substeps
            self._integrator.step(row - made)
            x = plain_array(context.getState(getPositions=True).getPositions(asNumpy=True))[self.mobile.atoms]
            self._integrator.step(1)
            made, film.taken[step] = row + 1, (x, self._integrator.getGlobalVariableByName("work"))
            if self._integrator.getGlobalVariableByName("runaways"):
                break
        return made

    def _state(self, context: openmm.Context) -> tuple[Floats, Floats, float, float]:
        """The mobile atoms' positions and constrained velocities, V, and the kinetic energy."""
        context.applyVelocityConstraints(CONSTRAINT_TOLERANCE)
        state, atoms = (
            context.getState(getPositions=True, getVelocities=True, getEnergy=True),
            self.mobile.atoms,
        )
        x, v = (
            plain_array(state.getPositions(asNumpy=True))[atoms],
            plain_array(state.getVelocities(asNumpy=True))[atoms],
        )
        return x, v, plain(state.getPotentialEnergy()), float(self.masses @ (v * v).sum(axis=1)) / 2

    def _first_row(self, lambdas: Floats) -> int:
        """Where a leg starts in the integrator's tables. A new leg needs new tables, and so a new Context."""
        key = np.asarray(lambdas, float).tobytes()
        if key not in self._first_rows:
            self._first_rows[key] = len(self._rows)
            self._rows, self.context = np.vstack([self._rows, program(self._protocol, lambdas)]), None
        return self._first_rows[key]

    def _ready_context(self, rng: np.random.Generator) -> openmm.Context:
        if self.context is None:
            self._parameters = {
                force.getGlobalParameterName(k)
                for force in self.system.getForces()
                if hasattr(force, "getNumGlobalParameters")
                for k in range(force.getNumGlobalParameters())
            }
            self._integrator = SwitchIntegrator(self._protocol, self._rows, self._parameters)
            self._integrator.setConstraintTolerance(CONSTRAINT_TOLERANCE)
            # A new Context reseeds a stream that others share, so no seed may come twice.
            self._integrator.setRandomNumberSeed(int(rng.integers(1, 2**31)))
            self.context = self._engine.new_context(self.system, self._integrator)
            self._placed = False
        if not self._placed:
            if self.box is not None:
                self.context.setPeriodicBoxVectors(*self.box)
            if self._wall is not None:
                self._place_wall(self.context)
            self._placed = True
        return self.context

    def _add_wall_and_tether(self) -> openmm.CustomExternalForce:
        chooser, periodic = self._alchemy.chooser, self._engine.structure.box is not None
        distance = (
            "periodicdistance(x,y,z,ncmc_x,ncmc_y,ncmc_z)"
            if periodic
            else "sqrt((x-ncmc_x)^2+(y-ncmc_y)^2+(z-ncmc_z)^2)"
        )
        wall = openmm.CustomExternalForce(f"stiffness*max(0,{distance}-ncmc_radius)^2")
        wall.addPerParticleParameter("stiffness")
        for atom in chooser.leaders.tolist():
            wall.addParticle(atom, [0.0])
        tether = openmm.CustomCentroidBondForce(
            1, "ncmc_tether*pointdistance(x1,y1,z1,ncmc_x,ncmc_y,ncmc_z)^2"
        )
        tether.addBond([tether.addGroup(chooser.anchor.tolist(), [1.0] * len(chooser.anchor))], [])
        tether.setUsesPeriodicBoundaryConditions(periodic)
        for force, own in (wall, "ncmc_radius"), (tether, "ncmc_tether"):
            for name in "ncmc_x", "ncmc_y", "ncmc_z", own:
                force.addGlobalParameter(name, 0.0)
            self.system.addForce(force)
        return wall

    def _place_wall(self, context: openmm.Context) -> None:
        assert self._wall is not None
        mobile, leaders = self.mobile, self._alchemy.chooser.leaders
        for k, (atom, walled) in enumerate(
            zip(leaders.tolist(), np.isin(leaders, mobile.walled), strict=True)
        ):
            self._wall.setParticleParameters(k, atom, [mobile.wall_stiffness * walled])
        self._wall.updateParametersInContext(context)
        values = *mobile.centre, mobile.radius, mobile.tether_stiffness
        for name, value in zip(("x", "y", "z", "radius", "tether"), values, strict=True):
            context.setParameter(f"ncmc_{name}", value)
        mask = np.zeros_like(self._positions)
        mask[mobile.atoms] = 1.0
        self._integrator.setPerDofVariableByName("mobile", mask)
