"""Changes of state a second on the tests' small models, by a further move and by a simpler one."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import common
import numpy as np
import openmm
from openmm import unit

import ncmcmove as nm
from ncmcmove.core.space import distances

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from helpers import toys

BLOCKS, ITERATIONS, MD_STEPS = 10, 300, 20


def compare(name: str, model: nm.Model, entrants: dict, state: Callable[[np.ndarray], object]) -> None:
    """A state of None is on the way between two others. An entrant of None is plain MD."""
    for label, moves in entrants.items():
        context = toys.reference_context(model, openmm.LangevinMiddleIntegrator(300, 10, 0.002))
        context.getIntegrator().step(5000)
        provider = moves and common.provider(model, moves, engine="local", threads=1)
        rates = []
        for _ in range(BLOCKS + 1):
            states, began = [], time.perf_counter()
            for _ in range(ITERATIONS):
                if provider:
                    provider.attempt(context)
                context.getIntegrator().step(MD_STEPS)
                states.append(state(toys.positions_of(context)))
            settled = np.array([each for each in states if each is not None], int)
            rates.append(np.count_nonzero(np.diff(settled)) / (time.perf_counter() - began))
        print(f"{name}, {label}: {common.with_error(rates[1:])} a second", flush=True)  # the first compiles


def coupled_torsions() -> None:
    def state(x: np.ndarray) -> bool | None:
        first, second = (np.cos(toys.torsion_angle(x, chi)) > 0 for chi in (toys.CHI1, toys.CHI2))
        return first if first == second else None

    flips = [nm.FlipMove(bond=(1, 2)), nm.FlipMove(bond=(2, 3))]
    entrants = {"single flips": flips, "combined": nm.CombinedMove(flips)}
    compare("Two coupled torsions", toys.two_torsions(toys.locked), entrants, state)


def leucine() -> None:
    """As in real leucine, two rotamers that differ in both chis lie well below the rest."""
    rotamers = np.radians([(-60, 180), (180, 60)])

    def nearness(*chis: np.ndarray) -> np.ndarray:
        return np.array(
            [np.cos(chis[0] - first) + np.cos(chis[1] - second) - 2 for first, second in rotamers]
        )

    def energy(*chis: np.ndarray) -> np.ndarray:
        return 4 * np.cos(3 * np.array(chis)).sum(axis=0) - 5 * np.exp(2 * nearness(*chis)).sum(axis=0)

    def state(x: np.ndarray) -> int | None:
        near = nearness(*(toys.torsion_angle(x, chi) for chi in (toys.CHI1, toys.CHI2)))
        return int(near.argmax()) if near.max() > -0.3 else None

    entrants = {"one chi": nm.SidechainMove(residues=":LEU"), "rotamer": nm.RotamerMove(residues=":LEU")}
    compare("A model leucine", toys.two_torsions(energy), entrants, state)


def two_wells() -> None:
    entrants = {
        "plain MD": None,
        "translation": nm.TranslationMove(ligand=":LIG", shift=["0.75 nm", "0 nm", "0 nm"], radius="1 nm"),
        "dart": nm.DartMove(ligand=":LIG", poses=np.array([[1.5, 0, 0]]) * unit.nanometer),
    }
    compare("Two wells", toys.atom_in_two_wells(1.5), entrants, lambda x: x[0, 0] < 0.45)


def walled_cavity() -> None:
    centre = np.array([0.85, 1.0, 1.0])
    model = toys.waters_around_cavities([toys.cavity(3, 14)[0]], [centre], count=60, ideal=False)
    entrants = {"plain MD": None, "water hop": nm.WaterHopMove(shift=[f"{value} nm" for value in centre])}
    box = np.array(model.box._value)
    compare("A walled cavity", model, entrants, lambda x: np.sum(distances(x[::3], centre, box) < 0.4))


if __name__ == "__main__":
    coupled_torsions()
    leucine()
    two_wells()
    walled_cavity()
