"""Buried groups by SMC from above lambda 0. The settings are from pilots of 20 to 30 walkers."""

import numpy as np

import ncmcmove as nm

from validation import published_smc_checks as paper
from validation import real_sample_checks
from validation.example_checks import number
from validation.rows import Row

COMMON = paper.MD | {"snapshots": 4, "walkers": 120, "equilibration_steps": 200, "minimize": False}
CDK2 = {"first_lambda": 0.16, "lambdas": [0.24, 0.36, 0.5, 0.65, 0.8, 0.87, 0.94, 1]}
# At 0.16 its methyls keep this ring from turning at all.
LIGAND_3 = {
    "first_lambda": 0.05,
    "lambdas": [0.065, 0.085, 0.12, 0.17, 0.24, 0.36, 0.5, 0.65, 0.8, 0.87, 0.92, 0.96, 1],
    "walkers": 320,
}
# The bond, the angle of one face, and the settings.
RINGS = {
    "cdk2": (real_sample_checks.CDK2_RING, 128, CDK2),
    "jnk1 ligand 3": (real_sample_checks.JNK1_RING, 83, LIGAND_3),
}
# Its charges choose among six poses, so they come in while those still mix. One instant of its
# surroundings can decide between them, so every walker has its own, and they close in on a faint group.
DIFLUOROANILINE = paper.RENEWAL | {
    "renewal_for": "round_trips",
    "protocol": "unified",
    "first_lambda": 0.15,
    "lambdas": np.linspace(0.15, 1, 17)[1:].tolist(),
    "conformers": 50,
    "repeats": 3,
    "pocket": nm.Pocket(radius="6 angstrom"),
}


def _analysis(model, moves, output, options, states=None):
    nm.SMC(model, moves, output=output, **COMMON | paper.TWO_CORES | options).run()
    analysis = nm.analyze(output, states=states)
    analysis.write()
    return analysis


def difluoroaniline(data, folder, seed):
    name, case = "difluoroaniline", paper.CASES["difluoroaniline"]
    model = paper.settled(case, data, folder / f"smc {name} settling")
    moves = [case.moves[0].replace(turns=("uniform", "symmetry")), *case.moves[1:]]
    analysis = _analysis(model, moves, folder / f"smc {name} late {seed}", DIFLUOROANILINE | {"seed": seed})
    return paper.beside_the_share(name, data, analysis, *paper.SHARES[name])


def ring(data, folder, name):
    """A second method beside `sample`."""
    (bond, face, options), system = RINGS[name], real_sample_checks.CASES[name].system
    model = nm.load(*real_sample_checks.files(data, system), hydrogen_mass="3 dalton")
    faces = {f"{mid} deg": [f"{mid - 90} deg", f"{mid + 90} deg"] for mid in (face - 180, face)}
    move, states = nm.TorsionMove(bond=bond, alchemical=bond[1]), {f"dihedral {'-'.join(bond)}": faces}
    analysis = _analysis(
        model, move, folder / f"smc {name}", options | {"repeats": 4, "pocket": True}, states
    )
    shares = analysis.to_dict()["populations"]
    error = Row(f"SMC {name}: its error", 0.08, number(shares[0]["error"]), 0, upper_bound=True)
    found = paper.as_result([*paper.soundness(name, analysis), error], analysis, shares)
    return found._replace(ours=f"by SMC {found.ours.partition('%')[0]}")
