"""What the provider asks of an engine."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..freeze import MobileChooser, MobileSet
from ..protocol import Protocol


@dataclass(frozen=True, eq=False)
class Alchemy:
    """What a switch fades, how, and among which mobile atoms."""

    atoms: Ints
    bonds: tuple[tuple[int, int], ...]
    protocol: Protocol
    chooser: MobileChooser


class Leg(NamedTuple):
    """Half a switch. Energies are those of V, with the wall and the tether, in kJ/mol."""

    positions: Floats
    velocities: Floats
    work: float  # the protocol work, plus the shadow work if the protocol asks for it
    first_energy: float
    last_energy: float


class BlowUp(Exception):
    """The dynamics of a switch became unsound, which rejects the attempt."""

    def __init__(self, steps: int) -> None:
        super().__init__(f"The switch blew up after {steps} steps.")
        self.steps = steps


class Site(ABC):
    """The switching energy V, for one choice of mobile atoms in one box with one set of frozen positions."""

    mobile: MobileSet
    masses: Floats  # of the mobile atoms during a switch

    @abstractmethod
    def leg(self, x: Floats, v: Floats, lambdas: Floats, kt: float, rng: np.random.Generator) -> Leg:
        """Takes the mobile atoms through the rows of `lambdas`, with a time step at all but the two ends.

        The velocities need not obey the constraints. Positions stay in the images in which they came.
        """


class Engine(ABC):
    name: str
    thread_safe: bool  # whether one site can run several legs at once

    @abstractmethod
    def site(self, alchemy: Alchemy, mobile: MobileSet, positions: Floats, box: Floats | None) -> Site:
        """V must not depend on where the mobile atoms are in `positions`."""
