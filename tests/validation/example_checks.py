"""The checks of `make validate` that run the example scripts, each from a folder of its own."""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

from validation.rows import Row

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


def summary_of(command, data, folder, inner="."):
    script, *arguments = command.split()
    output = (folder / "-".join([Path(script).stem, *arguments]).replace("--", "")).resolve()
    output.mkdir(parents=True, exist_ok=True)
    given = [
        sys.executable,
        EXAMPLES / script,
        *arguments,
        "--quick",
        "--output",
        output,
        "--data",
        data.resolve(),
    ]
    with (output / "log.txt").open("a") as log:
        subprocess.run(given, cwd=output, stdout=log, stderr=log, check=True)
    return json.loads((output / inner / "summary.json").read_text())


def number(value):
    return math.nan if value is None else value


def symmetric_ring(command, data, folder):
    first, _ = summary_of(command, data, folder)["populations"]
    return [
        Row(
            f"{command}: {first['state']}",
            0.5,
            first["population"],
            number(first["error"]),
            3,
            largest_error=0.04,
        )
    ]


def crosses_both_ways(command, data, folder):
    (coordinate,) = summary_of(command, data, folder)["coordinates"].values()
    counts = np.array(coordinate["transitions"])
    return [
        Row(
            f"{command}: crossings in the rarer direction",
            1,
            int(np.minimum(counts, counts.T).max()),
            0,
            lower_bound=True,
        )
    ]


def beside_umbrella(command, data, folder):
    return [
        Row(
            f"{command}: {row['state']}",
            row["umbrella"],
            row["population"],
            math.hypot(number(row["error"]), row["umbrella_error"]),
            3,
        )
        for row in summary_of(command, data, folder, "ncmc")["populations"]
    ]


def reaches_lambda_one(command, data, folder):
    return [
        Row(
            f"{command}: last lambda",
            1,
            summary_of(command, data, folder)["stages"][-1]["lambda"],
            0,
            lower_bound=True,
        )
    ]


CHECKS = {
    "smc/butene.py": (reaches_lambda_one,),
    "smc/terphenyl.py": (reaches_lambda_one,),
    "smc/val111.py": (reaches_lambda_one,),
    "jnk1_flip.py --length 240": (symmetric_ring,),
    "valala_rotamers.py --barrier normal --length 1200 --window 6000": (beside_umbrella,),
    "valala_rotamers.py --barrier raised --length 1200 --window 3000": (beside_umbrella,),
    "jnk1_flip.py --ligand 2": (crosses_both_ways,),
    "jnk1_flip.py --ligand 3 --length 370": (crosses_both_ways,),
    "cdk2_flip.py": (crosses_both_ways,),
    "t4l_rotation.py": (crosses_both_ways,),
    "t4l_sidechain.py": (crosses_both_ways,),
    "smc/difluoroaniline.py": (reaches_lambda_one,),
    "smc/ptp1b.py": (reaches_lambda_one,),
    "smc/tgf_beta.py": (reaches_lambda_one,),
}
