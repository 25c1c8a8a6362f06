"""Buried waters in MUP-I and BPTI, and Val-Ala beside umbrella sampling."""

import importlib
import math
import sys
import time
from itertools import takewhile

import numpy as np
from openmm import unit
from scipy.spatial import KDTree

import ncmcmove as nm
from ncmcmove.planning.water_sites import find_water_sites

from validation import results, umbrella_checks
from validation.example_checks import EXAMPLES, number
from validation.rows import Row

HOPPING = {"md_steps": 0, "moves_per_iteration": 8, "temperature": "298 K", "seed": 1, "progress": False}
_VALALA_ERROR = 0.03


def occupancies(sampler, share):
    """Each site's mean over the last `share` of its attempts."""
    counts = {}
    for attempt in sampler.attempts:
        counts.setdefault(attempt.move, []).append(attempt.start[0])
    return [float(np.mean(each[-math.ceil(share * len(each)) :])) for each in counts.values()]


def mup_counts(data, threads):
    """The waters in the published sphere after each iteration, with the sampler.

    That sphere and the restraints are those of essex-lab/gcncmc-paper. The hops go to the sites that are
    found beside the ligand.
    """
    model = nm.load(data / "mup1_dry/system.prmtop.gz", data / "mup1_dry/system.inpcrd.gz")
    sampler = nm.Sampler(
        model,
        [site.move for site in find_water_sites(model, ":160")],
        restraints=[nm.Restraint(atoms=":1-160&!@H=", stiffness="10 kcal/mol/angstrom^2")],
        pocket=nm.Pocket(radius="5 angstrom", time="1 ps"),
        threads=threads,
        **HOPPING,
    )
    structure = sampler.provider.structure
    (sphere,) = nm.WaterHopMove(site=":56,117@CA", radius="6 angstrom").proposals(structure)[0].coordinates
    while True:
        sampler.run(1)
        yield sphere.of(sampler.positions._value, structure.box)[0], sampler


def mup(data):
    """Its 20 minutes need two idle cores."""
    end = time.monotonic() + 19.5 * 60
    counts = [count for count, _ in takewhile(lambda _: time.monotonic() < end, mup_counts(data, 2))]
    later = float(np.mean(counts[len(counts) // 2 :]))
    row = Row("MUP-I from dry: waters in the second half", 1.0, later, 0.1, limit=1)
    return results.Result([row], f"{later:.2f} waters", "Filled" if row.passed else "Not filled")


def bpti(data, folder):
    """The three buried waters start in the bulk's largest gaps."""
    model = nm.load(data / "bpti/system.pdb.gz", forcefield=["amber14-all.xml", "amber14/tip3p.xml"])
    x, widths = np.array(model.positions._value), np.diagonal(model.box._value)
    structure = nm.Structure(model.topology, model.system)
    sites = [site for site in find_water_sites(model, ":10,43", "4 angstrom") if site.waters]
    assert len(sites) == 3, sites
    oxygens = np.flatnonzero(structure.is_water & ~structure.is_hydrogen)
    points = np.random.default_rng(1).random((200_000, 3)) * widths
    points = points[KDTree(x[~structure.is_solvent] % widths, boxsize=widths).query(points)[0] > 1]
    for site in sites:
        oxygen = oxygens[KDTree(x[oxygens] % widths, boxsize=widths).query(site.centre % widths)[1]]
        gaps = KDTree(x % widths, boxsize=widths).query(points)[0]
        x[structure.molecules == structure.molecules[oxygen]] += points[gaps.argmax()] - x[oxygen]
    sampler = nm.Sampler(
        nm.Model(model.topology, model.system, x * unit.nanometer, box=model.box),
        [site.move for site in sites],
        pocket=nm.Pocket(radius="5 angstrom", time="1 ps"),
        minimize=20,
        threads=1,
        trajectory=None,
        output=folder / "bpti",
        **HOPPING | {"moves_per_iteration": 12},
    )
    sampler.run(400 - sampler.iteration)
    first = {}
    for attempt in sampler.attempts:
        first.setdefault(attempt.move, attempt.start[0])
    later = sum(occupancies(sampler, 0.5))
    rows = [
        Row("BPTI: waters in its three sites at first", 2, sum(first.values()), 0, upper_bound=True),
        Row("BPTI: waters there in the last half", 2.5, later, 0, lower_bound=True),
    ]
    return results.Result(rows, f"{later:.2f} waters", "Filled" if rows[1].passed else "Not filled")


def _valala(barrier, home):
    """The model, its move, and the options that both methods share."""
    sys.path.append(str(EXAMPLES))
    example = importlib.import_module("valala_rotamers")
    if not (home / "valala.pdb").exists():
        example.build(home / "valala.pdb", quick=True)
    model = nm.load(
        home / "valala.pdb", forcefield=example.FORCE_FIELD, cutoff="0.8 nm", hydrogen_mass="3 Da"
    )
    example.scale_barrier(model, example.BARRIERS[barrier])
    options = example.MD | {"timestep": "4 fs", "friction": "2/ps", "equilibration_steps": 5000}
    options |= {"pocket": nm.Pocket(radius="7 angstrom", time="2 ps"), "seed": 1, "progress": False}
    return model, example.MOVE, options


def valala(barrier, folder):
    home = folder / f"valala {barrier}"
    model, move, options = _valala(barrier, home)
    sampler = nm.Sampler(
        model, move, md_steps=0, moves_per_iteration=4, threads=1, output=home / "ncmc", **options
    )
    sampler.run(7000 - sampler.iteration)
    summary = nm.analyze(home / "ncmc").to_dict()
    answers = tuple(
        {
            "target": "chi1",
            "state": row["state"],
            "population": row["population"],
            "error": number(row["error"]),
        }
        for row in summary["populations"]
    )
    largest = float(np.max([each["error"] for each in answers]))
    rows = [Row(f"Val-Ala, {barrier} barrier: largest error", _VALALA_ERROR, largest, 0, upper_bound=True)]
    ours = results.shares(*([each[key] for each in answers] for key in ("population", "error")))
    return results.Result(rows, ours, "Converged" if summary["converged"] else "Not converged", answers)


def valala_umbrella(barrier, folder):
    home = folder / f"valala {barrier} umbrella"
    model, move, options = _valala(barrier, home)
    profile = nm.umbrella_sampling(model, move, flat="24 ns", output=home / "umbrella", **options)
    return umbrella_checks.judged(f"Val-Ala, {barrier} barrier", [(profile, 3)], _VALALA_ERROR)
