"""A switch whose molecule is picked anew for each attempt, such as the water of a hop."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.engines.base import Alchemy, Engine, Film, Leg, Site
from ncmcmove.moves import Proposal
from ncmcmove.moves.base import Venue
from ncmcmove.ncmc.switch import Candidate, Switch


class SharedSite(Site):
    """One site for a series. Its like molecules are interchangeable in V, so any of them can be faded."""

    def __init__(self, site: Site, proposal: Proposal | None, labels: Ints) -> None:
        self.site, self.proposal, self.labels = site, proposal, labels
        self.mobile, self.box, self.masses = site.mobile, site.box, site.masses

    def leg(self, *arguments: Any, **options: Any) -> Leg:
        return self.site.leg(*arguments, **options)


class SwappingSwitch(Switch):
    """An engine always fades the same atoms, so for the switch they trade places with those picked."""

    def __init__(self, proposal: Proposal, alchemy: Alchemy, clusters: Ints) -> None:
        super().__init__(proposal, alchemy, clusters)
        self._lock = threading.Lock()

    def place(
        self, engine: Engine, positions: Floats, box: Floats | None, kt: float, rng: np.random.Generator
    ) -> Site:
        """Without a venue, each attempt builds a site of its own, on this one's engine."""
        # The other engine's wall is one sphere, and its set-up is nothing beside its steps.
        venue = self.proposal.venue(positions, box, rng) if engine.name == "local" else None
        if venue is not None and not np.isin(self.alchemy.atoms, venue.molecules[1:]).any():
            return self._shared(venue, engine, positions, box, kt, rng)
        site = super().place(engine, positions, box, kt, rng)
        site.engine = engine
        return site

    def _shared(
        self,
        venue: Venue,
        engine: Engine,
        positions: Floats,
        box: Floats | None,
        kt: float,
        rng: np.random.Generator,
    ) -> Site:
        molecules, labels = venue.molecules, np.arange(len(positions))
        mobile = self.alchemy.chooser.drawn_alike(molecules, venue.spheres, positions, box, kt, rng)
        freed = molecules[np.isin(molecules[:, 0], mobile.atoms)]
        if not len(freed):  # every attempt is skipped
            return SharedSite(
                engine.site(self.alchemy, self.alchemy.chooser.fixed, positions, box), None, labels
            )
        labels[molecules[0]], labels[freed[0]] = freed[0], molecules[0]
        mobile = replace(mobile, atoms=np.sort(labels[mobile.atoms]), walled=np.sort(labels[mobile.walled]))
        return SharedSite(engine.site(self.alchemy, mobile, positions[labels], box), venue.proposal, labels)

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
        shared = site if isinstance(site, SharedSite) else None
        proposal = shared.proposal if shared else self.proposal
        if proposal is None or (cast := proposal.cast(positions, box, rng)) is None:
            return Candidate("skipped", 0)
        # The atom that has each label. At first it is its own inverse.
        labels = shared.labels.copy() if shared else np.arange(len(positions))
        picked = labels[cast.picked]
        labels[cast.faded], labels[picked] = cast.picked, labels[cast.faded]
        swapped = positions[labels]
        if shared:
            mobile, own = site.mobile, site
            if picked[0] not in mobile.atoms:
                return Candidate("skipped", 0)
        else:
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
