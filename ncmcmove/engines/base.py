"""What the provider asks of an engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ncmcmove.core.arrays import Bools, Floats, Ints
from ncmcmove.moves.freeze import MobileChooser, MobileSet
from ncmcmove.moves.protocol import Protocol

LONGEST_STRIDE = 0.25  # nm in one step, beyond which an atom has run away


@dataclass(frozen=True, eq=False)
class Alchemy:
    """What a switch fades, how, and among which mobile atoms."""

    atoms: Ints
    bonds: tuple[tuple[int, int], ...]
    protocol: Protocol
    chooser: MobileChooser
    masses: Floats | None = None  # of all atoms, in the place of the System's

    def turns(self, dihedrals: Ints) -> Bools:
        """Which of the dihedrals are about one of the rotated bonds."""
        turned = np.zeros(len(dihedrals), bool)
        for bond in self.bonds:
            turned |= np.isin(dihedrals[:, 1:3], bond).all(axis=1)
        return turned


class Leg(NamedTuple):
    """Half a switch. Energies are those of V, with the wall and the tether, in kJ/mol."""

    positions: Floats
    velocities: Floats
    work: float  # the protocol work, plus the shadow work if the protocol asks for it
    first_energy: float
    last_energy: float
    shadow_work: float = 0.0  # the integrator's error, whether or not `work` counts it


@dataclass
class Film:
    """Asks a leg for the positions at some of its lambda steps, and at the last one before a blow-up."""

    wanted: list[int]
    taken: dict[int, tuple[Floats, float]] = field(default_factory=dict)  # positions, and the work so far


class BlowUp(Exception):
    """The dynamics of a switch became unsound, which rejects the attempt."""

    def __init__(self, steps: int) -> None:
        super().__init__(f"The switch blew up after {steps} steps.")
        self.steps = steps


class Site(ABC):
    """The switching energy V, for one choice of mobile atoms in one box with one set of frozen positions."""

    engine: "Engine"  # only where a switch has noted it
    mobile: MobileSet
    box: Floats | None
    masses: Floats  # of the mobile atoms

    @abstractmethod
    def leg(
        self,
        x: Floats,
        v: Floats,
        lambdas: Floats,
        kt: float,
        rng: np.random.Generator,
        film: Film | None = None,
    ) -> Leg:
        """Takes the mobile atoms through the rows of `lambdas`, with a time step at all but the two ends.

        The velocities need not obey the constraints. Positions stay in the images in which they came.
        """


class Engine(ABC):
    name: str
    thread_safe: bool  # whether one site can run several legs at once

    @abstractmethod
    def site(self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None) -> Site:
        """V must not depend on where the mobile atoms are in `positions`."""

    @abstractmethod
    def forget(self) -> None:
        """Drops whatever remembers earlier attempts, even in round-off or in a random stream."""

    def set_aside(self) -> None:  # noqa: B027
        """Another Hamiltonian's turn has come. Frees what is quick to build again."""

    @abstractmethod
    def release(self, alchemy: Alchemy) -> None:
        """Frees what was built for a switch that will not be run again."""
