"""What the input files call each residue: its chain, number and insertion code."""

import copy
import re
from typing import NamedTuple

from openmm import app


class Address(NamedTuple):
    chain: str
    number: int
    code: str = ""

    @property
    def numeral(self) -> str:
        return f"{self.number}{self.code}"


def give_address(residue: app.Residue, address: Address) -> None:
    """For what OpenMM's readers leave out. Their own ids stay, since earlier runs were selected by them."""
    residue.address = address


def given_address(residue: app.Residue) -> Address | None:
    return getattr(residue, "address", None)


def addresses(topology: app.Topology) -> list[Address]:
    """One for each residue."""
    given = not is_as_first_read(topology)
    return [(given and given_address(residue)) or _openmms(residue) for residue in topology.residues()]


def _openmms(residue: app.Residue) -> Address:
    number = int(residue.id) if re.fullmatch(r"\s*-?\d+\s*", str(residue.id)) else residue.index + 1
    return Address(str(residue.chain.id).strip(), number, (residue.insertionCode or "").strip())


def as_first_read(topology: app.Topology) -> app.Topology:
    """A view with the residue numbers, labels and side chains of runs stored before addresses were read."""
    view = copy.copy(topology)
    view.as_first_read = True
    return view


def is_as_first_read(topology: app.Topology) -> bool:
    return getattr(topology, "as_first_read", False)
