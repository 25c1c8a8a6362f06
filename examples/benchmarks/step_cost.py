"""The cost of a switching step on JNK1 ligand 1, as a share of a plain MD step timed in the same run."""

import argparse
import os
import time
from pathlib import Path

import numpy as np
import openmm

import ncmcmove as nm

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--data", type=Path, default=os.environ.get("NCMCMOVE_DATA", "data"))
folder = parser.parse_args().data / "jnk1_ligand1"

model = nm.load(folder / "system.prmtop.gz", folder / "system.rst7.gz")
integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
context = openmm.Context(model.system, integrator, openmm.Platform.getPlatformByName("CPU"), {"Threads": "2"})
context.setPositions(model.positions)
context.setVelocitiesToTemperature(300, 1)
integrator.step(10)
began = time.perf_counter()
integrator.step(60)
md_step = (time.perf_counter() - began) / 60

provider = nm.MoveProvider(
    model.topology,
    model.system,
    nm.FlipMove(bond=(":LIG@C9", ":LIG@C3")),
    protocol=nm.Protocol.paper(),
    freeze=nm.Freeze(around=":LIG", whole_residues=True),
    engine="local",
    threads=1,
    seed=1,
    positions=model.positions,
)
attempts = provider.attempt_many(context, 12)[1:]
step = np.median([a.seconds / a.force_evaluations for a in attempts if np.isnan(a.correction)])
print(*provider.describe())
print(f"MD step {md_step * 1e3:.0f} ms, switching step {step * 1e6:.0f} us: 1/{md_step / step:.0f}")
