"""Umbrella sampling along a dihedral, with MBAR: a reference that owes nothing to the moves."""

import json
import math
import secrets
from contextlib import nullcontext
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from scipy.special import logsumexp, softmax

from . import preflight
from .arrays import Bools, Floats
from .chemistry.coordinates import Dihedral
from .chemistry.model import Model
from .chemistry.structure import Structure
from .dynamics import Dynamics, Frame, simulated_system
from .errors import NCMCError
from .moves import Move
from .progress import progress_bar
from .quiet import quietly
from .run_settings import RunSettings
from .space import dihedral, wrap_angle
from .storage.checkpoint import read_archive, write_archive
from .storage.files import explaining, replacing
from .storage.folder import locked
from .storage.identity import describe_system, settings_changes, system_changes
from .units import Quantity, parse_quantity, plain, plain_array, thermal_energy

PROFILE, _WINDOWS = "umbrella.json", "windows.npz"
BINS, BLOCKS, SAMPLES = 120, 10, 200  # the last two for each window
_SETTINGS = "temperature", "pressure", "restraints", "timestep", "friction", "seed"


@dataclass(frozen=True)
class Profile:
    """A dihedral's distribution."""

    label: str
    atoms: tuple[int, ...]
    shares: Floats  # of each bin: from all samples, then with each block of them left out

    @property
    def angles(self) -> Floats:
        """The bins' centres, in degrees."""
        return (np.arange(BINS) + 0.5) * 360 / BINS - 180

    @property
    def density(self) -> Floats:
        return self.shares[0] * BINS / 360

    @property
    def free_energy(self) -> Floats:
        """In kT above the lowest bin."""
        with np.errstate(divide="ignore"):
            return -np.log(self.shares[0] / self.shares[0].max())

    def population(self, bins: Bools) -> tuple[float, float]:
        """The share of some bins, such as `abs(profile.angles) < 90`, and its standard error."""
        totals = self.shares[:, bins].sum(axis=1)
        return float(totals[0]), float(totals[1:].std() * math.sqrt(len(totals) - 2))

    @classmethod
    def read(cls, folder: Path) -> "Profile":
        path = folder if folder.is_file() else folder / PROFILE
        try:
            stored = json.loads(path.read_bytes())
            return cls(stored["label"], tuple(stored["atoms"]), np.array(stored["shares"]).reshape(-1, BINS))
        except (OSError, KeyError, TypeError, ValueError) as error:
            raise NCMCError(f"{path} is missing, or is not the result of `ncmcmove umbrella`.") from error


def umbrella_sampling(
    model: Model,
    move: Move,
    *,
    windows: int = 36,
    steps: int = 50_000,
    stiffness: Quantity | str = "300 kJ/mol",
    output: str | PathLike[str] | None = None,
    **options: Any,
) -> Profile:
    """Walks the dihedral that `move` turns around the circle, with `steps` of MD in each window.

    The bias is `stiffness` / 2 for each square radian. The options are the Sampler's for its MD.
    With `output`, finished windows are kept, and a second call resumes.
    """
    if windows < 6 or steps < SAMPLES:
        raise NCMCError(f"Umbrella sampling needs at least 6 windows of {SAMPLES} steps.")
    settings, spring = (
        RunSettings.parse(options | {"moves": move}),
        plain(parse_quantity(stiffness, "energy")),
    )
    folder = None if output is None else Path(output).expanduser()
    with locked(folder) if folder else nullcontext():
        stored = read_archive(folder / _WINDOWS) if folder and (folder / _WINDOWS).exists() else {}
        if settings.seed is None:
            settings = settings.replace(seed=stored["settings"]["seed"] if stored else secrets.randbits(32))
        walk = _Walk(model, settings, spring, windows, steps)
        angles = walk.run(stored, folder)
        profile = Profile(
            walk.coordinate.label,
            tuple(walk.coordinate.atoms.tolist()),
            _unbias(angles, walk.centres, spring / thermal_energy(plain(settings.temperature))),
        )
        if folder:
            with explaining(folder), replacing(folder / PROFILE) as file:
                file.write(
                    json.dumps(
                        {"label": profile.label, "atoms": profile.atoms, "shares": profile.shares.tolist()}
                    ).encode()
                )
    return profile


class _Walk:
    def __init__(self, model: Model, settings: RunSettings, spring: float, windows: int, steps: int) -> None:
        system, x = simulated_system(model, settings), plain_array(model.positions)
        self._structure = Structure(
            model.topology, system, x, None if model.box is None else plain_array(model.box)
        )
        found = [
            each
            for move in settings.moves
            for one in move.proposals(self._structure)
            for each in one.coordinates
        ]
        if len(found) != 1 or not isinstance(found[0], Dihedral):
            labels = ", ".join(each.label for each in found) or "nothing"
            raise NCMCError(
                f"Umbrella sampling follows one dihedral, but the move acts on: {labels}. "
                "Name one bond or chi."
            )
        preflight.check_setup(model, self._structure, settings)
        self.coordinate, self._settings, self._steps = found[0], settings, steps
        self.centres = dihedral(x[self.coordinate.atoms]) + 2 * np.pi * np.arange(windows) / windows
        bias = openmm.CustomTorsionForce(f"{spring / 2}*atan2(sin(d), cos(d))^2; d=theta-umbrella_centre")
        bias.addGlobalParameter("umbrella_centre", self.centres[0])
        bias.addTorsion(*self.coordinate.atoms.tolist())
        system.addForce(bias)
        self._dynamics = Dynamics(model, system, settings)
        own = {
            "windows": windows,
            "steps": steps,
            "stiffness": spring,
            "atoms": self.coordinate.atoms.tolist(),
        }
        self._identity = {
            "settings": own | {key: value for key, value in settings.to_dict().items() if key in _SETTINGS},
            "system": describe_system(system, x, self._dynamics.energy()),
        }

    def run(self, stored: dict[str, Any], folder: Path | None) -> Floats:
        dynamics, settings, angles = self._dynamics, self._settings, list(stored.get("angles", []))
        if stored:
            changes = settings_changes(stored["settings"], self._identity["settings"])
            if changes := changes + system_changes(stored["system"], self._identity["system"]):
                raise NCMCError(f"{folder} holds other umbrella windows. These differ: {'; '.join(changes)}.")
            dynamics.restore(Frame(stored["positions"], stored["box"]), stored["velocities"])
        else:
            if settings.minimize:
                dynamics.minimize(0 if settings.minimize is True else settings.minimize)
            dynamics.step(settings.equilibration_steps, "during equilibration", lambda _: None)
        with progress_bar("Umbrella sampling", len(self.centres), settings.progress) as advance:
            for window in range(len(angles), len(self.centres)):
                dynamics.begin((1, window), self._steps)
                dynamics.context.setParameter("umbrella_centre", self.centres[window])
                # The first fifth lets the window settle.
                frames = (
                    dynamics.step(self._steps * 4 // 5 // SAMPLES or 1, f"in window {window}", lambda _: None)
                    for _ in range(SAMPLES * 5 // 4)
                )
                angles.append(
                    [dihedral(frame.positions[self.coordinate.atoms]) for frame in frames][-SAMPLES:]
                )
                if folder:
                    state = dynamics.frame()._asdict() | {
                        "velocities": dynamics.velocities(),
                        "angles": np.array(angles),
                    }
                    with explaining(folder):
                        write_archive(folder / _WINDOWS, self._identity | state)
                advance(window + 1, f"{window + 1}/{len(self.centres)} windows")
        return np.array(angles)


def _unbias(angles: Floats, centres: Floats, spring: float) -> Floats:
    offsets = np.vectorize(wrap_angle)(angles - centres[:, None])
    gaps = np.roll(offsets.min(axis=1), -1) + 2 * np.pi / len(centres) - offsets.max(axis=1)
    if gaps.max() > 0:
        raise NCMCError(
            f"The windows do not overlap near {math.degrees(wrap_angle(centres[gaps.argmax()])):.0f} "
            "degrees. "
            "Use more windows; if the barrier there is steep, raise the stiffness too."
        )
    rows, start, blocks = [], None, np.arange(SAMPLES) * BLOCKS // SAMPLES
    for left_out in range(-1, BLOCKS):
        kept = angles[:, blocks != left_out]
        biases = spring / 2 * ((kept.ravel() - centres[:, None] + np.pi) % (2 * np.pi) - np.pi) ** 2
        start = quietly("pymbar").MBAR(biases, np.full(len(centres), kept.shape[1]), initial_f_k=start).f_k
        weights = softmax(-logsumexp(start[:, None] - biases, axis=0))
        rows.append(np.histogram(kept.ravel(), BINS, (-np.pi, np.pi), weights=weights)[0])
    return np.array(rows)
