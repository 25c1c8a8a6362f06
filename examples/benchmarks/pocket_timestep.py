"""The integrator's error in a pocket: each default step at its shortest stretch, against steps of 1 fs."""

import numpy as np
import openmm
from common import load, parser

import ncmcmove as nm

CASES = (
    {"time": "1 ps", "timestep": "1 fs"},
    {"time": "10 ps"},
    {"time": "1 ps"},
    {"time": "10 ps", "substeps": 3},
    {"time": "1 ps", "substeps": 3},
    {"time": "0.2 ps"},
    {"time": "0.05 ps"},
)
KT = 0.00831446 * 300


def chain(model, move, pocket, count, observe):
    sampler, rows = nm.Sampler(model, move, pocket=pocket, md_steps=0, platform="CPU", seed=1), []
    settling = nm.Sampler(
        model, move, pocket=pocket.replace(time="4 ps", timestep="1 fs", substeps=1), platform="CPU", seed=2
    )
    while settling.provider.stretch(settling.context).outcome != "accepted":
        pass
    sampler.context.setPositions(settling.positions)
    with sampler.provider.shortcut.while_unchanged():
        for _ in range(count):
            sampler.provider.stretch(sampler.context)
            rows.append(observe(sampler))
    batches = np.reshape(rows, (10, -1, len(rows[0]))).mean(axis=1)
    step = sampler.provider.repertoire.stretching.switch.alchemy.protocol.timestep
    return (
        step.value_in_unit(openmm.unit.femtosecond),
        batches.mean(axis=0),
        batches.std(axis=0, ddof=1) / 10**0.5,
    )


def strain_near_the_site(sampler):
    """The mean energy of a bond and of an angle that move in every stretch, in kT."""
    provider, x = sampler.provider, sampler.positions._value
    start, terms = provider.structure.positions, provider.repertoire.engines.terms
    near = np.linalg.norm(start - start[provider.proposals[0].moved].mean(axis=0), axis=1) < 0.8
    bonds, angles = (table.where(near[table.atoms].all(axis=1)) for table in (terms.bonds, terms.angles))
    lengths = np.linalg.norm(np.subtract(*x[bonds.atoms.T]), axis=1)
    first, second = (x[angles.atoms[:, end]] - x[angles.atoms[:, 1]] for end in (0, 2))
    bends = np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), (first * second).sum(axis=1))
    return [
        np.mean(table.values[:, 1] / 2 * (found - table.values[:, 0]) ** 2) / KT
        for table, found in ((bonds, lengths), (angles, bends))
    ]


def energy_of_a_water(sampler):
    return [sampler.dynamics.energy() / (sampler.model.topology.getNumResidues() - 1) / KT]


def main():
    data = parser(__doc__).parse_args().data
    butene = (
        nm.load(data / "butene_water/system.top", data / "butene_water/system.gro"),
        nm.FlipMove(bond=(1, 2)),
    )
    for title, system, radius, count, observe in (
        (
            "Around Val111: a bond, an angle (kT)",
            load("val111", data),
            "8 angstrom",
            60,
            strain_near_the_site,
        ),
        ("Butene's whole box: a water (kT)", butene, "3 nm", 20, energy_of_a_water),
    ):
        print(title)
        for case in CASES if observe is strain_near_the_site else CASES[:-2]:
            pocket = nm.Pocket(radius=radius, **case)
            step, means, errors = chain(*system, pocket, count, observe)
            found = (f"{mean:.3f} +/- {error:.3f}" for mean, error in zip(means, errors, strict=True))
            print(f"{case['time']:>8} at {step:.0f} fs", *found, sep="   ", flush=True)


if __name__ == "__main__":
    main()
