"""`make demo`: how often a phenylalanine of T4 lysozyme shows each face of its ring."""

import argparse
import logging
from importlib.util import find_spec
from pathlib import Path

import ncmcmove as nm

# Found without importing openmmtools, which takes seconds and prints banners.
FILES = Path(find_spec("openmmtools").origin).parent / "data" / "T4-lysozyme-L99A-implicit"
INTRODUCTION = """\
The ring of Phe114 in T4 lysozyme L99A. Its two faces are alike, so the right answer is 50:50.
These files hold no water: a reaction field stands in for it, and the backbone is restrained.
The first run compiles the switching engine, which takes about a minute.
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("sample-demo"), help="running again resumes")
    parser.add_argument("--budget", default="5 min", help="time on the clock, earlier runs included")
    options = parser.parse_args()
    logging.getLogger("ncmcmove").addHandler(logging.StreamHandler())
    logging.getLogger("ncmcmove").setLevel(logging.INFO)
    print(INTRODUCTION)
    try:
        result = run(options.output, options.budget)
    except nm.NCMCError as error:
        parser.exit(2, f"Error: {error}\n")
    print(f"{result}\n\nThe report is {options.output / 'report.html'}")


def run(output: Path, budget: str, **settings: object) -> object:
    model = nm.load(
        FILES / "complex.prmtop", FILES / "complex-minimized.crd", nonbonded_method="CutoffNonPeriodic"
    )
    ring = nm.SidechainMove(residues=":114", chis=[2])
    backbone = nm.Restraint(atoms="@N,CA,C", stiffness="1 kcal/mol/angstrom^2")
    return nm.sample(model, ring, budget=budget, error=0.05, output=output, restraints=[backbone], **settings)


if __name__ == "__main__":
    main()
