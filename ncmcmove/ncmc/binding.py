"""Turns the user's moves into switches on one structure."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.chemistry.masses import with_heavy_hydrogens
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions
from ncmcmove.core.settings import Problem, SettingsError
from ncmcmove.core.units import plain
from ncmcmove.engines.base import Alchemy
from ncmcmove.moves import Move, Proposal, RelaxMove
from ncmcmove.moves.freeze import Focus, Freeze, MobileChooser
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.swapping_switch import SwappingSwitch
from ncmcmove.ncmc.switch import Switch


class BoundProposal(NamedTuple):
    """A proposal with its settings resolved. Only its mobile atoms still wait for positions."""

    move: Move
    proposal: Proposal
    weight: float
    alchemical: Ints
    protocol: Protocol
    freeze: Freeze | None

    def switch(self, structure: Structure, memory: Mapping[str, Any] | None = None) -> Switch:
        proposal, focus = self.proposal, self.proposal.focus
        if focus is None and not np.isin(proposal.moved, self.alchemical).all():
            focus = Focus(proposal.moved)
        if focus and not proposal.relaxes:
            focus = focus._replace(
                atoms=np.union1d(focus.atoms, np.setdiff1d(self.alchemical, proposal.moved))
            )
        chooser = MobileChooser(self.freeze, structure, self.alchemical, proposal.anchor, focus)
        if memory:
            chooser.recall(memory)
        masses = proposal.masses(structure)
        if (hydrogen_mass := self.protocol.hydrogen_mass) is not None:
            extra = 0 if masses is None else masses - structure.masses
            masses = with_heavy_hydrogens(structure, plain(hydrogen_mass)) + extra
        alchemy = Alchemy(self.alchemical, self.proposal.bonds, self.protocol, chooser, masses)
        return (SwappingSwitch if proposal.casts else Switch)(proposal, alchemy, structure.clusters)


def bind(
    moves: Sequence[Move], structure: Structure, protocol: Protocol, freeze: Freeze | None
) -> list[BoundProposal]:
    if not moves:
        raise NCMCError(
            "There are no moves. Give at least one, such as a rotation, torsion, flip or sidechain."
        )
    bound, labels = dict[int, list[BoundProposal]](), Counter[str]()
    # A relax move comes last, since it goes by the others.
    for number, move in sorted(enumerate(moves), key=lambda entry: isinstance(entry[1], RelaxMove)):
        others = [each.proposal for some in bound.values() for each in some if not each.proposal.relaxes]
        bound[number] = []
        try:
            proposals = move.proposals_among(structure, others)
            given = [each.alchemical for each in move.members() if each.alchemical is not None]
            widening = np.concatenate([np.empty(0, int), *map(structure.select, given)])
        except NeedsPositions:
            raise
        except NCMCError as error:
            raise SettingsError(Problem(("moves", number), str(error))) from None
        own = move.protocol_from(protocol)
        for proposal in proposals:
            _check_constraints(proposal, structure)
            labels[proposal.label] += 1
            if labels[proposal.label] > 1:
                proposal.label += f" ({labels[proposal.label]})"
            faded = proposal.moved if proposal.faded is None else proposal.faded
            if not own.fade_hydrogens:
                faded = _sparing_hydrogens(faded, widening, structure)
            alchemical = np.union1d(faded if len(faded) else proposal.atoms[:1], widening)
            # A faded atom would leave its virtual sites' charges bare.
            sites = [site for site, parents in structure.virtual_sites.items() if parents[0] in alchemical]
            alchemical = np.union1d(alchemical, np.array(sites, int))
            share = move.weight / len(proposals)
            settings = own, move.freeze or freeze
            bound[number].append(BoundProposal(move, proposal, share, alchemical, *settings))
    return [each for number in sorted(bound) for each in bound[number]]


def _sparing_hydrogens(faded: Ints, widening: Ints, structure: Structure) -> Ints:
    """A group of nothing else, such as a hydroxyl's hydrogen, fades all the same."""
    fading = {*faded.tolist(), *widening.tolist()}
    spared = [
        atom
        for atom in faded[structure.is_hydrogen[faded]].tolist()
        if not fading.issuperset(structure.neighbours(atom))
    ]
    return faded if len(spared) == len(faded) else np.setdiff1d(faded, spared)


def _check_constraints(proposal: Proposal, structure: Structure) -> None:
    """A constraint may leave the displaced group only for an atom on the axis of the turn."""
    for part in proposal.parts:
        _check_constraints(part, structure)
    moved = np.isin(structure.constraints, proposal.moved)
    on_axis = np.isin(structure.constraints, np.ravel(proposal.bonds))
    broken = moved.any(axis=1) & ~(moved | on_axis).all(axis=1)
    if broken.any():
        first, second = map(structure.describe, structure.constraints[broken][0].tolist())
        raise NCMCError(
            f"The move {proposal.label!r} would break the constraint between {first} and {second}."
        )
