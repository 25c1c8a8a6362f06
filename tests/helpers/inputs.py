"""The small input files in tests/inputs, one folder for each way in which files have been misread."""

import shutil
from pathlib import Path

import numpy as np
import openmm

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.units import plain_array

INPUTS = Path(__file__).parents[1] / "inputs"


def copied(case, folder):
    return Path(shutil.copytree(INPUTS / case, folder / case))


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def structure_of(model):
    box = None if model.box is None else plain_array(model.box)
    return Structure(model.topology, model.system, plain_array(model.positions), box)


def energy(model, shift=0):
    """In kJ/mol, with every atom shifted by a vector in nm."""
    platform = openmm.Platform.getPlatformByName("Reference")
    context = openmm.Context(model.system, openmm.VerletIntegrator(1), platform)
    context.setPositions(plain_array(model.positions) + np.asarray(shift))
    return context.getState(getEnergy=True).getPotentialEnergy()._value


def as_gromacs(model, folder, copies=1, first=1):
    """A .top whose residues are numbered from `first`, and a .gro that counts them from 1."""
    import parmed

    one = parmed.openmm.load_topology(model.topology, model.system, xyz=model.positions)
    whole = one * copies
    whole.coordinates = np.concatenate([one.coordinates + 30 * k for k in range(copies)])
    whole.save(str(folder / "system.top"))
    whole.save(str(folder / "system.gro"))
    lines, section = [], ""
    for line in (folder / "system.top").read_text().splitlines():
        section, words = line if line.startswith("[") else section, line.split()
        if section == "[ atoms ]" and words and words[0].isdecimal():
            line = " ".join([*words[:2], str(int(words[2]) + first - 1), *words[3:]])
        lines.append(line)
    (folder / "system.top").write_text("\n".join(lines))
    return folder / "system.top", folder / "system.gro"
