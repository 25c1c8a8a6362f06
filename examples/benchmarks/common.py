"""What the benchmarks share: the systems, and the plain MD step that every cost is measured in."""

import argparse
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import openmm

import ncmcmove as nm

SYSTEMS = {
    "jnk1": (
        ("jnk1_ligand1/system.prmtop.gz", "jnk1_ligand1/system.rst7.gz"),
        nm.FlipMove(bond=(":LIG@C9", ":LIG@C3")),
    ),
    "val111": (
        ("t4l_pxylene/system.top", "t4l_pxylene/equilibrated.gro"),
        nm.SidechainMove(residues=":111"),
    ),
}
SITES = SYSTEMS | {
    "cdk2": (
        ("cdk2_ligand4/system.prmtop.gz", "cdk2_ligand4/system.rst7.gz"),
        nm.FlipMove(bond=(":LIG@C3", ":LIG@C6")),
    ),
    "toluene": (
        ("t4l_toluene/system.prmtop.gz", "t4l_toluene/system.rst7.gz"),
        nm.RotationMove(ligand=":LIG"),
    ),
}
# The ligand and the protein residues within 5 angstrom of it: 372 atoms of JNK1.
WHOLE_SITE = nm.Freeze(radius="5 angstrom", around=":LIG", whole_residues=True)


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    data = os.environ.get("NCMCMOVE_DATA")
    arguments.add_argument("--data", type=Path, default=data, required=not data, help="the input systems")
    return arguments


def load(name: str, data: Path) -> tuple[nm.Model, nm.Move]:
    files, move = SITES[name]
    return nm.load(*(data / file for file in files)), move


def md_context(model: nm.Model) -> openmm.Context:
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(model.system, integrator, openmm.Platform.getPlatformByName("CPU"))
    context.setPositions(model.positions)
    context.applyConstraints(1e-6)
    context.setVelocitiesToTemperature(300, 1)
    integrator.step(5)
    return context


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def md_step(context: openmm.Context, steps: int = 20) -> float:
    """Seconds for one step."""
    return seconds(lambda: context.getIntegrator().step(steps)) / steps


def provider(model: nm.Model, move: nm.Move, **options: object) -> nm.MoveProvider:
    options = {"fixed_forces": True} | options
    return nm.MoveProvider(model.topology, model.system, move, seed=1, positions=model.positions, **options)


def switch_step(attempts: Sequence[nm.Attempt]) -> float:
    """Seconds for one step. The first attempt pays for set-up, and some others for a true energy."""
    plain = [a for a in attempts[1:] if a.outcome == "rejected" and np.isnan(a.correction)]
    return float(np.median([a.seconds / a.force_evaluations for a in plain]))


def with_error(values: Sequence[float], digits: int = 2) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} +/- {error:.{digits}f}"
