"""A rotor that follows the rotamer of a valine beside it, which dynamics never changes."""

from unittest import mock

import numpy as np

import ncmcmove as nm
from ncmcmove.workflow import seed

from helpers import torsion_only
from helpers.toys import KT

ROTOR_TERMS = ((2, np.pi, 25),)
CHI_TERMS = (3, 0, 25), (1, np.pi / 3, 30)  # the second empties the well at 60 degrees
SHIFT = np.array((0, 0.4, 0))
TURNED = np.array((0.07, -0.121, 0.2)) + SHIFT  # the valine's last atom, in its rarer rotamer
FLIP = nm.FlipMove(bond=(1, 2), protocol=nm.Protocol(lambda_steps=4))


def model(coupled=True):
    toy = torsion_only.builder(ROTOR_TERMS)
    atoms = [
        (name, place + SHIFT, 0.0)
        for name, place in zip(("N", "CA", "CB", "CG1"), toy.positions, strict=True)
    ]
    toy.residue("VAL", atoms, [(0, 1), (1, 2), (2, 3)], masses=[0, 0, 0, 12])
    for atom in range(8):
        toy.nonbonded.setParticleParameters(atom, 0, 0.26, 0)
    for term in CHI_TERMS:
        toy.torsions.addTorsion(4, 5, 6, 7, *term)
    if coupled:  # this favours the valine's trans, and with it the rotor's
        energy = f"{KT}*(cos(dihedral(p1,p2,p3,p4))-1)*sin(dihedral(p5,p6,p7,p8)-{np.pi / 3})"
        toy.unknown_force(energy, range(8))
    return toy.model()


def cis_share():
    rotor, chi = np.meshgrid(*[np.radians(np.arange(720) / 2 + 0.25)] * 2)
    energy = (np.cos(rotor) - 1) * np.sin(chi - np.pi / 3)
    for angle, terms in (rotor, ROTOR_TERMS), (chi, CHI_TERMS):
        energy += sum(height * (1 + np.cos(n * angle - phase)) for n, phase, height in terms) / KT
    return np.average(np.cos(rotor) > 0, weights=np.exp(-energy))


def sampled(output, error, number=1):
    """The result, and its answer for cis. The second chain starts in the valine's rarer rotamer."""
    seeded = seed.seed

    def apart(*given):
        starts, notes = seeded(*given)
        starts[1][0][7] = TURNED
        return starts, notes

    with mock.patch.object(seed, "seed", apart):
        result = nm.sample(model(), FLIP, error=error, seed=number, output=output, threads=1, progress=False)
    return result, min(result.answers, key=lambda answer: abs(int(answer.state.split()[0])))
