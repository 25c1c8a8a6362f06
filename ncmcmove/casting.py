"""A switch whose molecule is picked anew for each attempt, such as the water of a hop."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .arrays import Floats, Ints
from .engines.base import Alchemy, Engine, Film, Site
from .moves import Proposal
from .switch import Candidate, Switch


class CastingSwitch(Switch):
    """An engine always fades the same atoms, so for the switch they trade places with those picked."""

    def __init__(self, proposal: Proposal, alchemy: Alchemy, clusters: Ints) -> None:
        super().__init__(proposal, alchemy, clusters)
        self._lock = threading.Lock()

    def place(
        self, engine: Engine, positions: Floats, box: Floats | None, kt: float, rng: np.random.Generator
    ) -> Site:
        """Each attempt builds a site of its own, on this one's engine."""
        site = super().place(engine, positions, box, kt, rng)
        site.engine = engine
        return site

    def run(
        self,
        site: Site,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
        films: tuple[Film, Film] | tuple[None, None] = (None, None),
    ) -> Candidate:
        return self._cast(
            lambda switch, own, x: switch.run(own, x, box, kt, rng), site, positions, box, kt, rng
        )

    def filmed(
        self,
        shares: Sequence[float],
        site: Site,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
    ) -> Candidate:
        return self._cast(
            lambda switch, own, x: switch.filmed(shares, own, x, box, kt, rng), site, positions, box, kt, rng
        )

    def _cast(
        self,
        run: Callable[[Switch, Site, Floats], Candidate],
        site: Site,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
    ) -> Candidate:
        if (cast := self.proposal.cast(positions, box, rng)) is None:
            return Candidate("skipped", 0)
        labels = np.arange(len(positions))
        labels[cast.faded], labels[cast.picked] = cast.picked, cast.faded
        swapped = positions[labels]
        # A copy, so that no site is used again: which one came last would depend on the threads.
        mobile = replace(self.alchemy.chooser.draw(swapped, box, kt, rng, cast.centre))
        with self._lock:
            own = site.engine.site(self.alchemy, mobile, swapped, box)
        found = run(self.with_proposal(cast.proposal), own, swapped)
        found = replace(found, shots=tuple(s._replace(positions=s.positions[labels]) for s in found.shots))
        if found.positions is None:
            return found
        order = np.argsort(labels[mobile.atoms])
        return replace(found, atoms=labels[mobile.atoms][order], positions=found.positions[order])
