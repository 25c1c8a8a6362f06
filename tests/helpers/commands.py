"""Running the commands on a small run file."""

from importlib.util import find_spec
from pathlib import Path

import yaml
from typer.testing import CliRunner

from ncmcmove.cli.application import app

DATA = Path(find_spec("openmmtools").origin).parent / "data"
SYSTEM = {
    "topology": str(DATA / "alanine-dipeptide-gbsa" / "alanine-dipeptide.prmtop"),
    "coordinates": str(DATA / "alanine-dipeptide-gbsa" / "alanine-dipeptide.crd"),
}


def invoke(*arguments):
    return CliRunner().invoke(app, [str(argument) for argument in arguments], catch_exceptions=False)


def write(folder, **changes):
    settings = {
        "system": SYSTEM,
        "moves": [{"type": "torsion", "bond": [":2@CA", ":2@C"]}],
        "protocol": {"lambda_steps": 10},
        "md_steps": 10,
        "moves_per_iteration": 2,
        "iterations": 3,
        "platform": "Reference",
        "output": "out",
    }
    (folder / "job.yaml").write_text(yaml.safe_dump(settings | changes))
    return folder / "job.yaml"


def run(folder, **changes):
    return invoke("run", write(folder, **changes))
