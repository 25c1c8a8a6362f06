"""Our moves as an openmmtools MCMCMove."""

import copy
import hashlib
import uuid
from collections.abc import Sequence
from typing import Any, Self
from weakref import WeakValueDictionary

import numpy as np
from openmm import app, unit

from ncmcmove.chemistry.packing import pack_topology, unpack_topology
from ncmcmove.core.context import read_frame
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.quiet import quietly
from ncmcmove.core.units import Quantity, plain_array
from ncmcmove.moves import Move
from ncmcmove.moves.freeze import Freeze
from ncmcmove.moves.protocol import Protocol
from ncmcmove.moves.registry import require_registered
from ncmcmove.ncmc.attempt import Attempt
from ncmcmove.ncmc.move_settings import MoveSettings
from ncmcmove.ncmc.provider import MoveProvider

MCMCMove: Any = quietly("openmmtools.mcmc").MCMCMove
_DEFAULT_FREEZE = Freeze()
# A multistate sampler copies its move for each state, partly through the stored form, which can hold no
# reference. Copies find each other's provider here, so that a state costs only its own terms.
_IN_USE = WeakValueDictionary[tuple[str, object, int], MoveProvider]()


class NCMCMove(MCMCMove):
    """Makes `attempts` NCMC attempts in each call, at the temperature and Hamiltonian of the state given."""

    last_attempts: list[Attempt]
    _settings: MoveSettings
    _memory: dict[str, Any]  # each proposal's mobile atoms
    _packed: str  # the topology
    _key: str  # of its random streams
    _copies: int
    _family: str  # shared by all of its copies

    def __init__(
        self,
        topology: app.Topology,
        moves: Move | Sequence[Move],
        *,
        protocol: Protocol | None = None,
        freeze: Freeze | None = _DEFAULT_FREEZE,
        engine: str = "auto",
        seed: int | None = None,
        threads: int | None = None,
        attempts: int = 1,
    ) -> None:
        if not isinstance(topology, app.Topology):
            raise NCMCError(f"Expected an OpenMM Topology, not a {type(topology).__name__}.")
        given = {"moves": moves, "freeze": freeze, "engine": engine, "seed": seed, "threads": threads}
        settings = MoveSettings.parse(
            given | {"protocol": protocol or Protocol(), "moves_per_iteration": attempts}
        )
        self._start(topology, "", settings, f"{np.random.SeedSequence(settings.seed).entropy}", {})
        self._family = uuid.uuid4().hex

    def apply(self, thermodynamic_state: Any, sampler_state: Any, context_cache: Any = None) -> None:
        """Changes `sampler_state` in place, and only on acceptance."""
        context = self._get_context_cache(context_cache).get_context(thermodynamic_state)[0]
        sampler_state.apply_to_context(context)
        provider = self._provider_for(thermodynamic_state, context)
        provider.temperature = thermodynamic_state.temperature
        provider.reseed(self._seed_for(sampler_state, thermodynamic_state, context), self.n_proposed)
        self.last_attempts = provider.attempt_many(
            context, self._settings.moves_per_iteration or 0, self.n_proposed
        )
        if not self._memory:  # what was chosen from these first positions must never be chosen again
            self._memory = provider.repertoire.memory()
            self._settings = self._settings.replace(
                moves=[move.pinned(provider.structure) for move in self._settings.moves]
            )
        self.n_proposed += len(self.last_attempts)
        if accepted := sum(attempt.outcome == "accepted" for attempt in self.last_attempts):
            self.n_accepted += accepted
            sampler_state.positions = Quantity(read_frame(context, False)[0], unit.nanometer)
            if sampler_state.velocities is not None:
                sampler_state.velocities = context.getState(getVelocities=True).getVelocities(asNumpy=True)

    @property
    def statistics(self) -> dict[str, int]:
        return {"n_accepted": self.n_accepted, "n_proposed": self.n_proposed}

    @statistics.setter
    def statistics(self, counts: dict[str, int]) -> None:
        self.n_accepted, self.n_proposed = int(counts["n_accepted"]), int(counts["n_proposed"])

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin, self._copies = type(self).__new__(type(self)), self._copies + 1
        twin._start(
            self._topology, self._packed, self._settings, _mixed(self._key, self._copies), self._memory
        )
        twin.statistics, twin._family = self.statistics, self._family
        return twin

    def __getstate__(self) -> dict[str, Any]:
        for move in self._settings.moves:
            require_registered(move)
        self._packed = self._packed or pack_topology(self._topology)
        state = {
            "version": 1,
            "topology": self._packed,
            "settings": self._settings.to_dict(),
            "key": self._key,
            "family": self._family,
        }
        return state | {"mobile": copy.deepcopy(self._memory)} | self.statistics

    def __setstate__(self, state: dict[str, Any]) -> None:
        settings = MoveSettings.parse(state["settings"])
        self._start(
            unpack_topology(state["topology"]), state["topology"], settings, state["key"], state["mobile"]
        )
        self.statistics, self._family = state, state.get("family") or uuid.uuid4().hex

    def _start(
        self, topology: app.Topology, packed: str, settings: MoveSettings, key: str, memory: dict[str, Any]
    ) -> None:
        self._topology, self._packed, self._settings, self._key, self._memory = (
            topology,
            packed,
            settings,
            key,
            memory,
        )
        self.n_accepted = self.n_proposed = self._copies = 0
        self.last_attempts = []
        self._providers: dict[object, MoveProvider] = {}

    def _provider_for(self, state: Any, context: Any) -> MoveProvider:
        # States with one hash differ only in temperature, pressure and global parameters.
        if (key := state._standard_system_hash) not in self._providers:
            name = self._family, key, id(context)
            provider = _IN_USE.get(name)
            if provider is None or self._memory not in ({}, provider.repertoire.memory()):
                settings = self._settings
                options = {
                    each: getattr(settings, each) for each in ("protocol", "freeze", "engine", "threads")
                }
                provider = MoveProvider(self._topology, context.getSystem(), settings.moves, **options)
                provider.repertoire.recall(self._memory)
                _IN_USE[name] = provider
            self._providers[key] = provider
        return self._providers[key]

    def _seed_for(self, sampler_state: Any, state: Any, context: Any) -> int:
        """A SequenceMove copies its members through their stored form, key and all: hence the state."""
        positions = plain_array(sampler_state.positions)
        sample = positions[:: len(positions) // 100 + 1].tobytes()
        return int(_mixed(self._key, sample, str(state.temperature), dict(context.getParameters())), 16)


def _mixed(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
