"""A jump of a ligand between poses that the user gives."""

import math
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer

from ncmcmove.chemistry.coordinates import Dihedral, Pose
from ncmcmove.chemistry.poses import read_poses
from ncmcmove.chemistry.regions import anchor_near
from ncmcmove.chemistry.rotors import Rotor, find_rotors
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats, Ints
from ncmcmove.core.errors import NCMCError, NeedsPositions
from ncmcmove.core.space import best_rotation, dihedral, lattice_shift, rotation_about, wrap_angle
from ncmcmove.core.units import Length, Quantity, plain, plain_array
from ncmcmove.moves.base import Frame, Proposal
from ncmcmove.moves.freeze import Focus
from ncmcmove.moves.registry import register_move
from ncmcmove.moves.rigid import LigandMove

SAME_POSE = 0.01  # nm of RMSD
_SAME_ANGLE = math.radians(5)


def _as_sources(given: Any) -> tuple[Any, ...]:
    """Files, and arrays as nested tuples in nm. Plain data holds an array as {nm: [...]}."""
    if isinstance(given, Quantity):
        given = [given] if np.ndim(given._value) == 2 else list(given)
    sources: list[Any] = []
    for each in given if isinstance(given, list | tuple) else [given]:
        if isinstance(each, str | Path):
            sources.append(Path(each))
            continue
        if not isinstance(each, Quantity) and not (isinstance(each, dict) and set(each) == {"nm"}):
            raise ValueError("A pose is a file's name, positions with a unit, or {nm: [[x, y, z], ...]}.")
        try:
            array = plain_array(each) if isinstance(each, Quantity) else np.array(each["nm"], float)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.ndim != 2 or array.shape[1] != 3 or not np.isfinite(array).all():
            raise ValueError("A pose's positions must be finite numbers, three for each atom.")
        sources.append({"nm": array.tolist()})
    if not sources:
        raise ValueError("Give at least one pose.")
    return tuple(sources)


Sources = Annotated[
    Any,
    BeforeValidator(_as_sources),
    PlainSerializer(lambda sources: [str(each) if isinstance(each, Path) else each for each in sources]),
]


@register_move("dart")
class DartMove(LigandMove):
    """Takes a ligand from the pose that it is nearest to another, and keeps its offset from it."""

    lands_on_atoms = True

    poses: Sources = Field(
        description="Files or positions: the ligand's where the receptor starts, or the whole system's."
    )
    radius: Length = Field(default="0.2 nm", description="The largest RMSD at which the ligand is in a pose.")
    flexible: bool = Field(
        default=True, description="Turn the rotatable bonds in which the poses differ too."
    )

    def proposals(self, structure: Structure) -> list[Proposal]:
        atoms, pose, poses = self._resolved(structure)
        # Bond orders are perceived only for poses that differ in shape.
        shapes = [np.linalg.norm(each[:, None] - each, axis=2) for each in poses]
        rotors = (
            find_rotors(structure, atoms) if self.flexible and np.ptp(shapes, axis=0).max() > 0.03 else []
        )
        return [Dart(self.label_for(atoms), structure, atoms, pose, poses, rotors, plain(self.radius))]

    def pinned(self, structure: Structure) -> Self:
        return self.replace(poses=[{"nm": each.tolist()} for each in self._resolved(structure)[2]])

    def relative_to(self, folder: Path) -> Self:
        return self.replace(poses=[folder / p.expanduser() if isinstance(p, Path) else p for p in self.poses])

    def _resolved(self, structure: Structure) -> tuple[Ints, Pose, list[Floats]]:
        if structure.positions is None:
            raise NeedsPositions("Poses are placed by the receptor's starting positions.")
        if plain(self.radius) <= 0:
            raise NCMCError("The radius must be positive.")
        atoms = self.molecule(structure)
        pose = Pose.of_ligand(structure, atoms)
        poses = [
            each
            for source in self.poses
            for each in read_poses(
                source if isinstance(source, Path) else np.array(source["nm"]), structure, pose
            )
        ]
        for (i, first), (j, second) in combinations(enumerate(poses, 1), 2):
            if _rmsd(first, second) < SAME_POSE:
                raise NCMCError(f"Poses {i} and {j} are the same.")
        if min(_rmsd(pose.start, each) for each in poses) > plain(self.radius):
            poses.append(pose.start)
        if len(poses) < 2:
            raise NCMCError("The only pose is the one that the ligand starts in. Give another.")
        return atoms, pose, poses


def _rmsd(first: Floats, second: Floats) -> Any:
    return np.sqrt(np.mean(np.sum((first - second) ** 2, axis=-1), axis=-1))


class Throw(NamedTuple):
    start: int
    end: int


class Dart(Proposal):
    """Each pair of poses has one map and its inverse: turns about bonds, and a rigid motion in the receptor.

    The ligand belongs to its nearest pose alone, so darts may overlap. It must end in the one aimed at.
    """

    def __init__(
        self,
        label: str,
        structure: Structure,
        ligand: Ints,
        pose: Pose,
        poses: list[Floats],
        rotors: list[Rotor],
        radius: float,
    ) -> None:
        self.label, self.moved, self._radius, self.count = label, ligand, radius, len(poses)
        self._frame, self._poses, self._box = pose.frame, np.array(poses), structure.box
        self.atoms, self._fitted = (
            np.concatenate([ligand, pose.frame.atoms]),
            np.searchsorted(ligand, pose.ligand),
        )
        self.focus = Focus(ligand, np.vstack(poses))
        self.anchor = anchor_near(structure, pose.frame.atoms, self._poses.mean(axis=(0, 1)), ligand)
        quads = {r: r.dihedral for r in rotors if r.dihedral and np.isin(r.dihedral, pose.ligand).all()}
        angles = {
            r: np.array([dihedral(x[np.searchsorted(pose.ligand, q)]) for x in poses])
            for r, q in quads.items()
        }
        self._angles = {r: a for r, a in angles.items() if np.abs(wrap_angle(a - a[0])).max() > _SAME_ANGLE}
        self.bonds = tuple(rotor.bond for rotor in self._angles)
        names = {rotor: "-".join(map(structure.describe, rotor.bond)) for rotor in self._angles}
        self.coordinates = (
            pose,
            *(Dihedral(f"dihedral {n}", list(quads[r]), r.side) for r, n in names.items()),
        )
        self._motions = {pair: self._motion(*pair) for pair in combinations(range(len(poses)), 2)}

    def pose(self, frame: Frame) -> int | None:
        deviations = _rmsd(self._in_receptor(frame)[0][self._fitted], self._poses)
        return int(deviations.argmin()) if deviations.min() < self._radius else None

    def choose(self, frame: Frame, rng: np.random.Generator) -> Throw | None:
        start, count = self.pose(frame), len(self._poses)
        return None if start is None else Throw(start, (start + int(rng.integers(1, count))) % count)

    def displace(self, frame: Frame, choice: Throw) -> tuple[Floats, float]:
        x, rotation, shift = self._in_receptor(frame)
        turn, stride = self._motions[min(choice), max(choice)]
        if choice.start < choice.end:
            x = self._twisted(x, *choice) @ turn + stride
        else:
            x = self._twisted((x - stride) @ turn.T, *choice)
        return np.vstack([x @ rotation + shift, frame.positions[len(x) :]]), 0.0

    def placed(self, frame: Frame, end: int) -> Floats:
        """The ligand laid on a pose from wherever it is. That cannot be reversed, so it is no move."""
        x, rotation, shift = self._in_receptor(frame)
        for rotor, angles in self._angles.items():
            assert rotor.dihedral is not None
            now = dihedral(x[np.searchsorted(self.moved, rotor.dihedral)])
            x = self._turned(x, rotor, angles[end] - now)
        heavy, pose = x[self._fitted], self._poses[end]
        x = (x - heavy.mean(axis=0)) @ best_rotation(heavy, pose) + pose.mean(axis=0)
        return np.vstack([x @ rotation + shift, frame.positions[len(x) :]])

    def reverse(self, frame: Frame, choice: Throw) -> Throw:
        return Throw(choice.end, choice.start)

    def finish(self, frame: Frame, choice: Throw) -> float:
        return 0.0 if self.pose(frame) == choice.end else -math.inf

    def state_in(self, positions: Floats, box: Floats | None) -> str:
        pose = self.pose(Frame(positions[self.atoms], box))
        return "in no pose" if pose is None else f"pose {pose + 1}"

    def state(self, positions: Floats) -> str:
        return self.state_in(positions, self._box)

    def _in_receptor(self, frame: Frame) -> tuple[Floats, Floats, Floats]:
        """The ligand as it would lie in the starting receptor, with the rotation and the shift back."""
        ligand, (rotation, shift) = (
            frame.positions[: len(self.moved)],
            self._frame.fit(frame.positions[len(self.moved) :]),
        )
        middle = self._poses.mean(axis=(0, 1)) @ rotation + shift
        shift = shift + lattice_shift(ligand[self._fitted].mean(axis=0) - middle, frame.box)
        return (ligand - shift) @ rotation.T, rotation, shift

    def _twisted(self, x: Floats, start: int, end: int) -> Floats:
        for rotor, angles in list(self._angles.items())[:: 1 if start < end else -1]:
            x = self._turned(x, rotor, angles[end] - angles[start])
        return x

    def _turned(self, x: Floats, rotor: Rotor, angle: float) -> Floats:
        (first, second), side = (np.searchsorted(self.moved, each) for each in (rotor.bond, rotor.side))
        x = x.copy()
        x[side] = (x[side] - x[second]) @ rotation_about(x[second] - x[first], angle).T + x[second]
        return x

    def _motion(self, start: int, end: int) -> tuple[Floats, Floats]:
        x = np.zeros((len(self.moved), 3))
        x[self._fitted] = self._poses[start]
        source, target = self._twisted(x, start, end)[self._fitted], self._poses[end]
        turn = best_rotation(source, target)
        return turn, target.mean(axis=0) - source.mean(axis=0) @ turn
