"""A rotor whose second state is blocked by a heavy, slow atom: a pocket that must refit."""

import numpy as np

import ncmcmove as nm

from helpers.toys import KT, Builder

C1, C2, C3, O4 = np.array([(0.14, 0, -0.05), (0, 0, 0), (0, 0, 0.15), (-0.14, 0, 0.2)])
GATE = np.array((0.19, 0, 0.22))
BOND, ANGLE, PIN, TETHER = 3e4, 250.0, 2e4, 400.0
BARRIER, SIGMA, EPSILON = 60.0, 0.26, 0.5
HIDDEN = 2.0  # kJ/mol times the cosine of the dihedral, which only the true energy has
EVEN, LOPSIDED = 8.0, -4.0  # tilts towards the blocked state
# With the gate frozen, as it all but is in so short a switch, neither state can be left.
SHORT_FLIP = nm.FlipMove(bond=(1, 2), protocol=nm.Protocol(lambda_steps=10), freeze=nm.Freeze(radius="0 nm"))


def gated_rotor(tilt):
    toy = Builder()
    atoms = [
        (name, place, 0.0) for name, place in zip(("C1", "C2", "C3", "O4"), (C1, C2, C3, O4), strict=True)
    ]
    toy.residue("LIG", atoms, [(0, 1), (1, 2), (2, 3)], masses=[0, 0, 12, 12], stiffness=BOND)
    toy.restrain([2], PIN)
    toy.restrain(toy.residue("ENV", [("C1", GATE, 0.0)], masses=[400]), TETHER)
    for atom in range(5):
        toy.nonbonded.setParticleParameters(atom, 0.0, SIGMA, EPSILON * (atom >= 3))
    toy.torsions.addTorsion(0, 1, 2, 3, 2, np.pi, BARRIER)
    toy.torsions.addTorsion(0, 1, 2, 3, 1, 0, -tilt)
    toy.unknown_force(f"{HIDDEN}*cos(dihedral(p1,p2,p3,p4))", range(4))
    return toy.model()


def blocked_share(tilt, count=400_000):
    """By importance sampling in NumPy alone, good to 0.002. The gate is integrated out by quadrature."""
    rng = np.random.default_rng(0)
    c3 = C3 + rng.normal(0, np.sqrt(KT / 2 / PIN), (count, 3))
    length = rng.normal(np.linalg.norm(O4 - C3), np.sqrt(KT / BOND), count)
    bend = rng.normal(_angle(C2 - C3, O4 - C3), np.sqrt(KT / ANGLE), count)
    turn = rng.uniform(-0.8, 0.8, count) + np.pi * (np.arange(count) % 2)
    axis = _unit(c3)
    across = _unit(C1 - (axis @ C1)[:, None] * axis)
    around = np.cos(turn)[:, None] * across + np.sin(turn)[:, None] * np.cross(axis, across)
    o4 = c3 + length[:, None] * (np.sin(bend)[:, None] * around - np.cos(bend)[:, None] * axis)
    energy = (
        BOND / 2 * (np.linalg.norm(c3, axis=1) - C3[2]) ** 2
        + ANGLE / 2 * (_angle(C1, c3) - _angle(C1, C3)) ** 2
    )
    energy += BARRIER * (1 - np.cos(2 * turn)) + (HIDDEN - tilt) * np.cos(turn)

    gaps, r = np.linspace(0.001, 0.7, 700)[:, None], np.linspace(0.12, 1.2, 1000)
    shells = np.exp(-TETHER * (r - gaps) ** 2 / KT) - np.exp(-TETHER * (r + gaps) ** 2 / KT)
    room = (r / gaps * shells * np.exp(-4 * EPSILON * ((SIGMA / r) ** 12 - (SIGMA / r) ** 6) / KT)).sum(
        axis=1
    )
    weights = length**2 * np.sin(bend) * np.exp(-energy / KT)
    weights *= np.exp(np.interp(np.linalg.norm(o4 - GATE, axis=1), gaps[:, 0], np.log(room)))
    return float(weights[np.cos(turn) > 0].sum() / weights.sum())


def blocked_answer(result):
    return min(result.answers, key=lambda answer: abs(int(answer.state.split()[0])))


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _angle(first, second):
    return np.arccos((_unit(first) * _unit(second)).sum(axis=-1))
