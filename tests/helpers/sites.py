"""Direct access to an engine's switching energy."""

import numpy as np

import ncmcmove as nm
from ncmcmove.chemistry.structure import Structure
from ncmcmove.engines.base import Alchemy
from ncmcmove.engines.choice import EngineChooser
from ncmcmove.moves.freeze import MobileChooser

ON = np.ones(3)


def make_site(
    model,
    alchemical,
    freeze=None,
    protocol=None,
    bonds=(),
    positions=None,
    engine="local",
    seed=0,
    platform=("Reference", {}),
):
    box = None if model.box is None else np.array(model.box._value)
    structure = Structure(model.topology, model.system, np.array(model.positions._value), box)
    alchemical, protocol = np.array(alchemical), protocol or nm.Protocol()
    chooser = MobileChooser(freeze, structure, alchemical, alchemical[:2])
    alchemy = Alchemy(
        alchemical,
        bonds,
        protocol,
        chooser,
    )
    positions = structure.positions if positions is None else positions
    mobile = chooser.draw(positions, box, 2.5, np.random.default_rng(seed))
    return (
        EngineChooser(engine, structure).choose(alchemy, *platform)[0].site(alchemy, mobile, positions, box)
    )


def energy(site, x, lambdas=ON):
    rows = np.array([lambdas, lambdas])
    return site.leg(x, np.zeros_like(x), rows, 0.0, np.random.default_rng(0)).last_energy


def finite_difference_forces(site, x, lambdas, step=5e-4):
    forces = np.zeros_like(x)
    for index in np.ndindex(x.shape):
        nudge = np.zeros_like(x)
        nudge[index] = step
        forces[index] = (energy(site, x - nudge, lambdas) - energy(site, x + nudge, lambdas)) / (2 * step)
    return forces
