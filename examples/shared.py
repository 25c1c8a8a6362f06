"""The command line, the lengths and the ending that the example scripts share."""

import argparse
import logging
import os
import sys
from collections.abc import Callable
from pathlib import Path

import published

import ncmcmove as nm

IN_A_POCKET = {"pocket": nm.Pocket(wide=True), "md_steps": 0}
IN_A_SMALL_POCKET = {"pocket": nm.Pocket(radius="8 angstrom", time="4 ps")}
QUICK_SMC = {
    "walkers": 40,
    "most_rounds": 1,
    "repeats": 1,
    "minimize": 100,
    "equilibration_steps": 200,
    "snapshots": 4,
}
# Water must fill the place of a decoupled group, and a small box has the time for that.
QUICK_IN_WATER = {"timestep": "4 fs", "equilibration_steps": 2000}


def main(example: Callable[[argparse.Namespace], None], **choices: tuple) -> None:
    """Runs an example. Each further option's first choice is its default."""
    parser = argparse.ArgumentParser(description=sys.modules[example.__module__].__doc__)
    parser.add_argument("--output", type=Path, help="the output folder; running again resumes")
    parser.add_argument("--quick", action="store_true", help="a few minutes on two cores, and not converged")
    parser.add_argument(
        "--data",
        type=Path,
        default=os.environ.get("NCMCMOVE_DATA") or None,
        help="a folder of input files; without one they are downloaded",
    )
    parser.add_argument("--length", type=int, help="the total of iterations, or for SMC of repeats")
    for name, values in choices.items():
        parser.add_argument(f"--{name}", type=type(values[0]), choices=values, default=values[0])
    options = parser.parse_args()
    words = [
        Path(sys.argv[0]).stem,
        *(str(getattr(options, name)) for name in choices),
        *["quick"] * options.quick,
    ]
    options.output = options.output or Path("-".join(words))
    logging.getLogger("ncmcmove").addHandler(logging.StreamHandler())
    logging.getLogger("ncmcmove").setLevel(logging.INFO)
    try:
        example(options)
    except nm.NCMCError as error:
        parser.exit(2, f"Error: {error}\n")


def load(system: str, options: argparse.Namespace, **settings: object) -> nm.Model:
    return nm.load(*published.files(system, options.data), **settings)


def sample(
    model: nm.Model,
    moves: object,
    options: argparse.Namespace,
    full: dict,
    quick: dict,
    output: Path | None = None,
) -> None:
    """`full` holds the Sampler's settings and the total of `iterations`. `quick` overrules some."""
    settings = full | (quick if options.quick else {})
    iterations = settings.pop("iterations")
    sampler = nm.Sampler(model, moves, seed=1, output=output or options.output, **settings)
    sampler.run(max((options.length or iterations) - sampler.iteration, 0))


def anneal(
    system: str, moves: object, options: argparse.Namespace, quick: dict | None = None, **settings: object
) -> None:
    """SMC with pockets. The walkers, the repeats and the ends of `log_z` are those of Suruzhon et al."""
    model = load(system, options, cutoff="1.2 nm", hydrogen_mass="3 Da")
    settings = (
        {"pressure": "1 atm", "repeats": 6} | settings | (QUICK_SMC | (quick or {}) if options.quick else {})
    )
    settings["repeats"] = options.length or settings["repeats"]
    nm.SMC(
        model, moves, pocket=nm.Pocket(), faded_terms="paper", seed=1, output=options.output, **settings
    ).run()


def report(folder: Path, published_result: str, **settings: object) -> None:
    analysis = nm.analyze(folder, **settings)
    print(f"{analysis}\n\nPublished: {published_result}\nThe report is {analysis.write()}")
