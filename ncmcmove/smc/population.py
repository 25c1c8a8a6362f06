"""One repeat's state between stages, and how it is stored."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.smc.chain import Chain
from ncmcmove.smc.descent import Descent
from ncmcmove.smc.walkers import Walker


class Stage(NamedTuple):
    """The last stage is the reweighting to the true energy."""

    value: float  # lambda
    log_z: float  # up to here
    effective_size: float
    ancestors: int
    rounds: int
    seconds: float
    kept: float | None = None  # the share of the pockets' stretches

    def as_stored(self) -> list[Any]:
        return list(self[:-1] if self.kept is None else self)


@dataclass
class Population:
    equilibrated: int = 0  # stretches of MD
    snapshots: dict[int, Walker] = field(default_factory=dict)
    walkers: list[Walker] = field(default_factory=list)  # during equilibration, the one chain
    ancestors: Ints = field(default_factory=lambda: np.empty(0, int))
    carried: Floats = field(default_factory=lambda: np.empty(0))  # each ancestor's U - V
    stages: list[Stage] = field(default_factory=list)
    finished: bool = False
    log_weights: Floats = field(default_factory=lambda: np.empty(0))  # normalised; only with pockets
    renewal: list[bool] = field(default_factory=list)  # whether each of its stretches was kept
    chain: Chain | None = None  # of a renewal along which the walkers are drawn
    descent: Descent | None = None  # of their round trips

    @property
    def value(self) -> float:
        return self.stages[-1].value if self.stages else 0.0

    @property
    def log_z(self) -> float:
        return self.stages[-1].log_z if self.stages else 0.0

    def to_values(self) -> dict[str, Any]:
        everyone = [*self.snapshots.values(), *self.walkers, *([self.chain.end] if self.chain else [])]
        in_pockets = {
            "log_weights": self.log_weights,
            "atoms": np.concatenate(
                [np.empty(0, np.int32), *(w.atoms for w in everyone if w.atoms is not None)]
            ),
        }
        later: dict[str, Any] = (in_pockets if len(self.log_weights) else {}) | (
            {"renewal": self.renewal} if self.renewal else {}
        )
        if self.chain:
            later["chain"] = [self.chain.kept, self.chain.changed]
        if self.descent:
            later |= self.descent.to_values()
        return later | {
            "equilibrated": self.equilibrated,
            "snapshots": list(self.snapshots),
            "origins": np.array([walker.origin for walker in everyone]),
            "lengths": np.array([len(walker.x) for walker in everyone]),
            "x": np.concatenate([walker.x for walker in everyone]),
            "boxes": np.array(
                [np.zeros((3, 3)) if walker.box is None else walker.box for walker in everyone]
            ),
            "ancestors": self.ancestors,
            "carried": self.carried,
            "stages": [stage.as_stored() for stage in self.stages],
            "finished": self.finished,
        }

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> "Population":
        parts = (
            values["origins"].tolist(),
            np.split(values["x"], np.cumsum(values["lengths"])[:-1]),
            values["boxes"],
        )
        everyone = [
            Walker(origin, x, box if box.any() else None) for origin, x, box in zip(*parts, strict=True)
        ]
        if "atoms" in values:
            lengths = values["lengths"] * (values["origins"] >= 0)
            everyone = [
                walker if walker.origin < 0 else walker._replace(atoms=atoms)
                for walker, atoms in zip(
                    everyone, np.split(values["atoms"], np.cumsum(lengths)[:-1]), strict=True
                )
            ]
        chain = Chain(everyone.pop(), *values["chain"]) if "chain" in values else None
        count, stages = len(values["snapshots"]), [Stage(*stage) for stage in values["stages"]]
        snapshots = dict(zip(values["snapshots"], everyone[:count], strict=True))
        return cls(
            values["equilibrated"],
            snapshots,
            everyone[count:],
            values["ancestors"],
            values["carried"],
            stages,
            values["finished"],
            values.get("log_weights", np.empty(0)),
            values.get("renewal", []),
            chain,
            Descent.from_values(values),
        )
