"""Step 6 for hard states: what the held chains of one target show, and whether their switches should grow."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from ncmcmove.analysis.answers import Answer, standing
from ncmcmove.analysis.held import BLOCKS, LEAST_OVERLAP, Works, estimate_held, link
from ncmcmove.analysis.surroundings import Surroundings, pooled
from ncmcmove.analysis.verdict import MATTERS
from ncmcmove.core.arrays import Floats
from ncmcmove.workflow.held import LADDER, HeldChain, steps_at
from ncmcmove.workflow.targets import Target

_REFITTING = 0.15  # of each chain, which is left out
_SWITCHES_TO_AFFORD = 60  # of a longer kind, for each chain


class HardFindings:
    def __init__(
        self, target: Target, chains: Sequence[HeldChain], names: Sequence[str], atom_names: Mapping[str, str]
    ) -> None:
        self._target, self._atom_names = target, atom_names
        self.label, self.names, self._chains = target.labels[0], names, [each for each in chains if len(each)]
        table = np.vstack([np.empty((0, 6)), *map(_rows, self._chains)])
        block, start, end, steps = table[:, :4].T.astype(int)
        self.works, self._seconds = Works(block, start, end, steps, table[:, 4]), table[:, 5]
        self.doubt = next(filter(None, map(self._doubt, range(len(names)))), None)
        self.estimate = estimate_held(self.works, names, renewed=not self.doubt)

    def wants_longer(self, rung: int, seconds: float) -> bool:
        """Whether the next pair of lengths promises more, and fits in each chain's `seconds`."""
        if rung + 2 >= len(LADDER) or (self.estimate.converged and not self.estimate.bounded.any()):
            return False
        short, long = (self.works.steps == steps_at(rung + k, self._target) for k in range(2))
        if not short.any() or not long.any():
            return False
        growth = LADDER[rung + 2][0] / LADDER[rung + 1][0] * 1.5  # with its further atoms
        if _SWITCHES_TO_AFFORD * growth * np.median(self._seconds[long]) > seconds:
            return False
        return self._yield(short) <= self._yield(long)

    def answers(self) -> list[Answer]:
        found = self.estimate
        failed = "; ".join(f"{test} ({reason})" for test, reason in found.failures)
        common: dict[str, Any] = {
            "verdict": standing(found.converged, not self.doubt),
            "reason": f"it fails on {failed}" if failed else self.doubt or "",
            "method": "held chains",
        }
        shares = np.where(found.bounded, np.nan, found.population)
        rows = zip(self.names, shares, found.error, found.low, found.high, strict=True)
        return [
            Answer(target=self.label, state=name, population=share, error=error, low=low, high=high, **common)
            for name, share, error, low, high in rows
        ]

    def notes(self) -> Iterator[str]:
        found = self.estimate
        for name, high in zip(self.names, found.high, strict=True):
            if high < MATTERS:
                yield f"{self.label}: {name} is below {max(100 * high, 0.001):.2g}%."
        if not found.converged and np.isfinite(found.population).all():
            yield f"{self.label}: the populations from its held chains are tentative, and get no errors."

    def advice(self) -> Iterator[str]:
        held = {each.state for each in self._chains}
        if missing := [name for k, name in enumerate(self.names) if k not in held]:
            yield f"{self.label}: no switch has brought a chain into {' or '.join(missing)}."
        elif (overlap := self.estimate.overlap) < LEAST_OVERLAP:
            longer = f"about {math.ceil(LEAST_OVERLAP / overlap)}" if overlap >= 1 else "more than 20"
            yield (
                f"{self.label}: the works both ways share {overlap:.1f} effective samples, of "
                f"{LEAST_OVERLAP} needed. Run the same command with {longer} times the --budget."
            )

    def table(self) -> list[dict[str, Any]]:
        rows = []
        for i, j in combinations(range(len(self.names)), 2):
            for steps in np.unique(self.works.steps).tolist():
                out, back = self.works.where(self.works.steps == steps).ways(i, j)
                found = link(out, back)
                rows.append(
                    {"from": self.names[i], "to": self.names[j], "steps": steps}
                    | {"out": len(out.work), "back": len(back.work)}
                    | {"median_work_out": _median(out.work), "median_work_back": _median(back.work)}
                    | {"free_energy": found.difference, "overlap": found.overlap}
                )
        return rows

    def _yield(self, chosen: np.ndarray) -> float:
        """The overlap that a second buys, for the state that gets least."""
        count, works = len(self.names), self.works.where(chosen)
        flux = np.zeros((count, count))
        for i, j in combinations(range(count), 2):
            flux[i, j] = flux[j, i] = link(*works.ways(i, j)).flux
        return float(flux.max(axis=1).min() / self._seconds[chosen].sum())

    def _doubt(self, state: int) -> str | None:
        chains = [each for each in self._chains if each.state == state]
        if not chains:
            return f"no chain is held in {self.names[state]}"
        tables = [
            np.array(each.neighbours[_first(each) :]).reshape(len(each) - _first(each), -1) for each in chains
        ]
        neighbours = {}
        for k, column in enumerate(chains[0].names):
            name = column.rpartition(" to ")[2]
            name = self._atom_names.get(name.removeprefix("atom "), name)
            neighbours[f"the distance to {name}"] = [table[:, k] for table in tables]
        works: dict[str, list[Floats]] = {}
        for rows in map(_rows, chains):
            for end, steps in np.unique(rows[:, 2:4].astype(int), axis=0):
                chosen = rows[(rows[:, 2] == end) & (rows[:, 3] == steps) & np.isfinite(rows[:, 4]), 4]
                works.setdefault(f"the work of {steps} steps to {self.names[end]}", []).append(chosen)
        times, confined = [each.time for each in chains], [each.confined_time for each in chains]
        doubt = Surroundings(times, neighbours, works, confined, pooled(map(_rotamers, chains))).doubt()
        return doubt and f"in {self.names[state]}, {doubt}"


def _first(chain: HeldChain) -> int:
    return int(_REFITTING * len(chain))


def _rotamers(chain: HeldChain) -> dict[str, Floats]:
    table = np.array(chain.rotamers[_first(chain) - len(chain) :])
    return {column.rpartition(" to ")[2]: table[:, k] for k, column in enumerate(chain.chis)}


def _rows(chain: HeldChain) -> Floats:
    """Block, start, end, steps, work and seconds."""
    table, first = np.array(chain.switches, float).reshape(-1, 5), _first(chain)
    table = table[table[:, 0] >= first]
    blocks = (table[:, 0] - first) * BLOCKS // (len(chain) - first)
    return np.column_stack([blocks, np.full(len(table), chain.state), table[:, 1:]])


def _median(works: Floats) -> float:
    middle = float(np.quantile(works, 0.5, method="lower")) if len(works) else math.nan
    return middle if math.isfinite(middle) else math.nan
