"""Runs of the small systems into a folder, for the analysis to read."""

import ncmcmove as nm

from helpers.harness import SHORT

ROTOR = "dihedral :LIG@C2-:LIG@C3"


def run(model, move, folder, iterations, **options):
    settings = {
        "md_steps": 30,
        "moves_per_iteration": 4,
        "protocol": SHORT,
        "platform": "Reference",
        "seed": 1,
    }
    settings |= {"engine": "local", "progress": False, "trajectory": None, "friction": "10/ps", "threads": 1}
    sampler = nm.Sampler(model, move, output=folder, **settings | options)
    sampler.run(iterations)
    return sampler
