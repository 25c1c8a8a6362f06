"""A move is settings. Bound to a structure, it gives proposals, which are pure functions on arrays."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from ncmcmove.chemistry.coordinates import Coordinate
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import Selection, Settings
from ncmcmove.moves.freeze import Focus, FreedSphere, Freeze
from ncmcmove.moves.protocol import Protocol


class Frame(NamedTuple):
    """The positions of a proposal's `atoms`, in that order, and the box vectors if there are any."""

    positions: Floats
    box: Floats | None


class Cast(NamedTuple):
    """One attempt's pick among like molecules."""

    proposal: "Proposal"
    faded: Ints  # the atoms that the proposal moves
    picked: Ints  # those whose place they take, for the switch
    centre: Floats | None  # of mobile solvent, if it owes nothing to where any atom is


class Venue(NamedTuple):
    """Where a whole series of attempts picks among like molecules, so that they can share one set-up."""

    proposal: "Proposal"  # whose casts stay within the spheres
    molecules: Ints  # a row of atoms for each, the faded one first
    spheres: tuple[FreedSphere, ...]  # of mobile solvent


class Proposal(ABC):
    """One way of displacing one group of atoms. It keeps no state between calls.

    A displacement must keep volume and constrained distances, or say what it does to volume in its ratio.
    """

    label: str
    atoms: Ints  # the atoms that it looks at
    moved: Ints  # those among them that it displaces, alchemical by default
    faded: Ints | None = None  # if only some of those need room made; `focus` must then hold them all
    anchor: Ints  # atoms whose centroid it leaves in place
    bonds: tuple[tuple[int, int], ...] = ()  # the bonds that it turns
    coordinates: tuple[Coordinate, ...] = ()  # what a run records, to tell its states apart
    focus: Focus | None = None  # what the freeze is measured from, if not the alchemical atoms
    parts: tuple["Proposal", ...] = ()  # of a combination
    relaxes = False  # whether it belongs between the others' attempts
    casts = False  # whether each attempt starts with `cast`

    @abstractmethod
    def choose(self, frame: Frame, rng: np.random.Generator) -> Any:
        """Draws what to do, before the switch. None skips the attempt."""

    @abstractmethod
    def displace(self, frame: Frame, choice: Any) -> tuple[Floats, float]:
        """The new positions at the midpoint, and the log of the reverse over the forward probability."""

    @abstractmethod
    def reverse(self, frame: Frame, choice: Any) -> Any:
        """The choice that undoes `displace(frame, choice)`."""

    def finish(self, frame: Frame, choice: Any) -> float:
        """The part of the log ratio that is known only after the switch. Minus infinity rejects."""
        return 0.0

    def cast(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Cast | None:
        """Picks one of many like molecules, from the positions of all atoms. None skips the attempt."""
        return Cast(self, self.moved, self.moved, None)

    def venue(self, positions: Floats, box: Floats | None, rng: np.random.Generator) -> Venue | None:
        """For a proposal that casts. With None, each attempt builds its own surroundings."""
        return None

    def masses(self, structure: Structure) -> Floats | None:
        """Of all atoms during its switch, if not the System's."""
        return None

    def scatter(self, frame: Frame, rng: np.random.Generator) -> Floats:
        """For SMC: positions drawn uniformly from all that it can reach, and so as likely to lead back."""
        raise NCMCError(f"The move {self.label!r} has no uniform conformers, so SMC cannot use it.")

    def images(self, frame: Frame) -> Floats | None:
        """For SMC: the few positions that its turns link, with these first. Each of them has the same set."""
        return None

    def confinement(self, frame: Frame) -> float:
        """For SMC: an energy, in kJ/mol, that keeps the decoupled atoms from drifting away."""
        return 0.0

    def state(self, positions: Floats) -> str:
        """A rough name for the present state, from the positions of all atoms, to count transitions by."""
        return ""

    def state_in(self, positions: Floats, box: Floats | None) -> str:
        """The same, for a state that depends on the box."""
        return self.state(positions)


class Move(Settings, ABC):
    """What all moves can be told."""

    type: ClassVar[str]
    lands_on_atoms: ClassVar[bool] = False  # whether its atoms often regrow right on top of others

    weight: float = Field(
        default=1.0, gt=0, description="How often it is tried, relative to the other moves."
    )
    alchemical: Selection | None = Field(
        default=None, description="Atoms to fade besides the displaced ones."
    )
    protocol: Protocol | None = Field(
        default=None, description="Its own protocol, in the place of the run's."
    )
    freeze: Freeze | None = Field(default=None, description="Its own freeze, in the place of the run's.")

    @abstractmethod
    def proposals(self, structure: Structure) -> list[Proposal]:
        """One or more proposals, which share the move's weight equally."""

    def proposals_among(self, structure: Structure, others: Sequence[Proposal]) -> list[Proposal]:
        """The same, for a move that depends on the run's other proposals."""
        return self.proposals(structure)

    def members(self) -> list["Move"]:
        """The moves that it is made of."""
        return [self]

    def protocol_from(self, protocol: Protocol) -> Protocol:
        """The protocol that it runs, given the run's."""
        protocol = self.protocol or protocol
        # Bare charges would collapse there, and the integrator's error can then pass for negative work.
        risky = any(member.lands_on_atoms for member in self.members())
        return protocol.replace(soft_charges=True) if risky else protocol

    def pinned(self, structure: Structure) -> Self:
        """The same move with whatever it takes from the starting positions written out."""
        return self

    def relative_to(self, folder: Path) -> Self:
        """The same move with its file names taken from `folder`."""
        return self

    def to_dict(self) -> dict[str, Any]:
        return {"type": self.type} | super().to_dict()
