"""Whole-box MD at constant pressure for a newly prepared system, in stretches that can be resumed."""

from collections.abc import Callable

import numpy as np
import openmm

from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.preparation.options import PreparationOptions
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.space import lattice_shift
from ncmcmove.core.units import plain
from ncmcmove.drivers.progress import progress_bar
from ncmcmove.md.dynamics import Dynamics, Frame, simulated_system
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.md.restraints import Restraint, restraint_force
from ncmcmove.storage.prepared import HELD_FOR, State

_STRETCH = 500  # steps between checkpoints
_HOLD = "2 kcal/mol/angstrom^2"
_HEAVY_HYDROGEN = 3.0  # dalton


def md_settings(options: PreparationOptions) -> MDSettings:
    is_heavy = options.hydrogen_mass is not None and plain(options.hydrogen_mass) >= _HEAVY_HYDROGEN
    return MDSettings(
        temperature=options.temperature,
        timestep="4 fs" if is_heavy else "2 fs",
        pressure="1 bar",
        seed=options.seed,
        platform=options.platform,
    )


def picoseconds(state: State, options: PreparationOptions) -> float:
    return round(state.facts["steps"] * plain(md_settings(options).timestep), 6)


def equilibrate(
    model: Model, state: State, options: PreparationOptions, save: Callable[[State], None]
) -> State:
    """Carries `state` on to the total time that the options ask for."""
    settings = md_settings(options)
    timestep, done = plain(settings.timestep), state.facts["steps"]
    if done >= (total := round(plain(options.equilibration) / timestep)):
        return state
    start = Structure(model.topology, model.system, state.minimised, state.box)
    release = round(HELD_FOR / timestep)

    with progress_bar("Equilibrating", total, options.progress) as advance:

        def on_steps(count: int) -> None:
            nonlocal done
            done += count
            advance(done, f"{done * timestep:.1f}/{total * timestep:g} ps")

        for end, is_held in (min(release, total), True), (total, False):
            if done >= end:
                continue
            system = simulated_system(model, settings)
            if is_held:
                system.addForce(holding_force(start))
            dynamics = Dynamics(model, system, settings)
            dynamics.restore(Frame(state.positions, state.box), state.velocities)
            while done < end:
                steps = min(_STRETCH - done % _STRETCH, end - done)
                dynamics.begin((done,), steps)
                positions, box = dynamics.step(steps, "during the equilibration", on_steps)
                positions = _in_former_images(positions, state.positions, start.molecules, box)
                state = state._replace(positions=positions, box=box, velocities=dynamics.velocities())
                save(state := state.having(steps=done))
                if dynamics.repeatable:  # so that a resumed run starts each stretch as this one does
                    dynamics.restore(Frame(positions, box), state.velocities)
    return state


def holding_force(structure: Structure) -> openmm.Force:
    """Keeps the solute's heavy atoms, and so the pose, while the water settles. It yields to a clash."""
    solute = np.flatnonzero(~structure.is_hydrogen & ~structure.is_solvent)
    return restraint_force([Restraint(atoms=solute, stiffness=_HOLD)], structure)


def _in_former_images(positions: Floats, former: Floats, molecules: Ints, box: Floats) -> Floats:
    """A barostat may wrap each molecule, which would part the ligand from its pocket."""
    _, first, owner = np.unique(molecules, return_index=True, return_inverse=True)
    return positions - lattice_shift(positions[first] - former[first], box)[owner]
