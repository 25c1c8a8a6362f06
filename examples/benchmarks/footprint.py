"""The time to import ncmcmove, and the peak memory of a JNK1 run beside that of plain OpenMM MD."""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path

import common

PLAIN = """
import openmm
from openmm import app
start = app.AmberInpcrdFile("system.rst7")
topology = app.AmberPrmtopFile("system.prmtop", periodicBoxVectors=start.boxVectors)
system = topology.createSystem(app.PME, 1.0, app.HBonds)
integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.002)
simulation = app.Simulation(topology.topology, system, integrator, openmm.Platform.getPlatformByName("CPU"))
simulation.context.setPositions(start.positions)
simulation.step(20)
"""
OURS = """
import ncmcmove as nm
model, move = nm.load("system.prmtop", "system.rst7"), nm.FlipMove(bond=(":LIG@C9", ":LIG@C3"))
nm.Sampler(model, move, md_steps=10, moves_per_iteration=30, platform="CPU", output=OUTPUT).run(2)
"""
# Not ru_maxrss, which a child inherits from its parent.
PEAK = "\nprint(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
IMPORT = "import time; began = time.perf_counter(); import ncmcmove; print(time.perf_counter() - began)"


def printed_by(script: str, folder: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", script], cwd=folder))


def main() -> None:
    data = common.parser(__doc__).parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        for name in common.SYSTEMS["jnk1"][0]:
            (Path(folder) / Path(name).stem).write_bytes(gzip.decompress((data / name).read_bytes()))
        print(f"import ncmcmove: {common.with_error([printed_by(IMPORT, folder) for _ in range(3)], 3)} s")
        plain = printed_by(PLAIN + PEAK, folder) / 1024
        # The first run may have to compile the kernels.
        ours = [printed_by(f"OUTPUT = 'run{k}'" + OURS + PEAK, folder) / 1024 for k in range(2)][-1]
    print(f"Peak memory: {ours:.0f} MB, {ours - plain:.0f} MB above plain OpenMM MD")


if __name__ == "__main__":
    main()
