"""OpenFE's three steps. The first also chooses the moves, and the others carry them and their counts on."""

import logging
from typing import Any

from openfe import ProteinComponent
from openfe.protocols import openmm_rfe

from ncmcmove.chemistry.packing import pack_topology, unpack_topology
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.units import plain_array
from ncmcmove.hosts.hybrid import EndState, find_moves, name_ligands
from ncmcmove.hosts.mcmc_move import NCMCMove
from ncmcmove.hosts.window_move import WindowMove
from ncmcmove.moves import Move, RotamerMove, SidechainMove, parse_move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.ncmc.binding import bind

logger = logging.getLogger(__name__)


class SetupUnit(openmm_rfe.HybridTopologySetupUnit):
    def run(self, **options: Any) -> dict[str, Any]:
        return super().run(**options) | self._for_the_moves

    def _get_alchemical_system(self, **given: Any) -> tuple[Any, Any]:
        """OpenFE keeps no topology of the whole hybrid, so it is taken here."""
        factory, system = super()._get_alchemical_system(**given)
        mapping, indices = self._inputs["ligandmapping"], given["system_mappings"]
        first, second = (
            EndState(
                Structure(given[f"state{letter}_topology"], given[f"state{letter}_system"]),
                indices[f"{age}_mol_indices"],
                getattr(mapping, f"component{letter}").smiles,
                getattr(factory, f"{age}_to_hybrid_atom_map"),
            )
            for letter, age in (("A", "old"), ("B", "new"))
        )
        name_ligands(factory.omm_hybrid_topology, first, second)
        packed = pack_topology(factory.omm_hybrid_topology)
        box = plain_array(system.getDefaultPeriodicBoxVectors())
        hybrid = Structure(
            unpack_topology(packed),
            system,
            plain_array(factory.hybrid_positions),
            box if system.usesPeriodicBoundaryConditions() else None,
        )
        moves = self._moves(hybrid, first, second)
        # A wrong selection is told now, and not after the minimisation.
        bound = bind(moves, hybrid, Protocol(), Freeze()) if moves else []
        if not moves:
            logger.warning("%s: there is nothing for NCMC to move, so this leg runs plain MD.", self.name)
        self._for_the_moves = {
            "ncmc_topology": packed,
            "ncmc_moves": [move.pinned(hybrid).to_dict() for move in moves],
            "ncmc_labels": [each.proposal.label for each in bound],
        }
        return factory, system

    def _moves(self, hybrid: Structure, *ends: EndState) -> list[Move]:
        """One protocol serves both legs, so moves of side chains are left out where there is no protein."""
        given = self._inputs["protocol"].settings.ncmc_moves
        if given == "auto":
            return find_moves(hybrid, ends)
        has_protein = self._inputs["stateA"].contains(ProteinComponent)
        return [
            move
            for move in map(parse_move, given)
            if has_protein
            or not any(isinstance(part, SidechainMove | RotamerMove) for part in move.members())
        ]


class SimulationUnit(openmm_rfe.HybridTopologyMultiStateSimulationUnit):
    def _execute(self, ctx: Any, *, setup_results: Any, **inputs: Any) -> dict[str, Any]:
        self._setup, self._counts = setup_results.outputs, list[list[Any]]()
        return super()._execute(ctx, setup_results=setup_results, **inputs) | {"ncmc_counts": self._counts}

    def _get_integrator(self, **given: Any) -> Any:
        dynamics = super()._get_integrator(**given)
        if not (moves := list(map(parse_move, self._setup["ncmc_moves"]))):
            return dynamics
        attempts = self._inputs["protocol"].settings.ncmc_attempts
        return WindowMove(
            dynamics, NCMCMove(unpack_topology(self._setup["ncmc_topology"]), moves, attempts=attempts)
        )

    def _run_simulation(self, *, sampler: Any, **given: Any) -> None:
        super()._run_simulation(sampler=sampler, **given)
        self._counts = [
            [window, label, *move.counts.get(label, (0, 0))]
            for window, move in enumerate(sampler.mcmc_moves)
            for label in self._setup["ncmc_labels"]
        ]


class AnalysisUnit(openmm_rfe.HybridTopologyMultiStateAnalysisUnit):
    def _execute(self, ctx: Any, *, simulation_results: Any, **inputs: Any) -> dict[str, Any]:
        outputs = super()._execute(ctx, simulation_results=simulation_results, **inputs)
        return outputs | {"ncmc_counts": simulation_results.outputs["ncmc_counts"]}
