"""The time of a whole-box step in GROMACS, on one thread."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

MISSING = (
    "GROMACS was not found, so it is left out. Install it with "
    "`micromamba create -p DIR -c conda-forge gromacs`, and put DIR/bin on PATH."
)
# The System's own cutoff, constraints and time step. GROMACS picks its lists and its mesh.
SETTINGS = """
integrator = md
dt = 0.002
nsteps = {steps}
coulombtype = PME
rcoulomb = 1.0
rvdw = 1.0
constraints = h-bonds
tcoupl = v-rescale
tc-grps = System
tau-t = 1
ref-t = 300
gen-vel = yes
gen-temp = 300
gen-seed = 1
"""


def gromacs_step(topology: Path, coordinates: Path, steps: int = 400) -> tuple[float, str] | None:
    """Seconds, from the second half of a run, and the build's name; or None without GROMACS."""
    if (program := shutil.which("gmx")) is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "grompp.mdp").write_text(SETTINGS.format(steps=steps))
        for arguments in (
            ["grompp", "-p", topology.resolve(), "-c", coordinates.resolve(), "-maxwarn", "3"],
            ["mdrun", "-nt", "1", "-ntomp", "1", "-resethway", "-noconfout", "-pin", "off"],
        ):
            subprocess.run([program, *arguments], cwd=folder, check=True, capture_output=True)
        log = Path(folder, "md.log").read_text()
    build = (re.search(rf"{key}: +(\S+)", log)[1] for key in ("GROMACS version", "SIMD instructions"))
    return 0.002e-3 / float(re.search(r"Performance: +(\S+)", log)[1]) * 86400, " ".join(build)
