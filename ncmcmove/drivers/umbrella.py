"""Umbrella sampling along a dihedral, with MBAR: a reference that owes nothing to the moves."""

import logging
import secrets
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from ncmcmove.chemistry.coordinates import Dihedral
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.arrays import Floats
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.space import dihedral
from ncmcmove.core.units import Quantity, parse_quantity, plain, plain_array, thermal_energy
from ncmcmove.drivers.flat_walk import PARTS, FlatWalk
from ncmcmove.drivers.pocket_windows import PocketWindows
from ncmcmove.drivers.progress import progress_bar
from ncmcmove.drivers.run_settings import RunSettings
from ncmcmove.drivers.umbrella_profile import BINS, BLOCKS, PROFILE, Profile
from ncmcmove.drivers.unbiasing import reweigh, unbias
from ncmcmove.md import preflight
from ncmcmove.md.dynamics import Dynamics, Frame, simulated_system
from ncmcmove.moves import Move
from ncmcmove.moves.pocket import Pocket
from ncmcmove.storage.checkpoint import read_archive, write_archive
from ncmcmove.storage.files import explaining
from ncmcmove.storage.folder import locked
from ncmcmove.storage.identity import (
    as_stored,
    describe_numbering,
    describe_system,
    settings_changes,
    system_changes,
)

logger = logging.getLogger(__name__)

__all__ = ["BINS", "BLOCKS", "PROFILE", "SAMPLES", "Profile", "umbrella_sampling"]

_WINDOWS = "windows.npz"
SAMPLES = 200  # in a window, at least
_INTERVAL = 10  # steps between samples, in a window that is long enough
_SETTINGS = "temperature", "pressure", "restraints", "timestep", "friction", "seed", "pocket"


def umbrella_sampling(
    model: Model,
    move: Move,
    *,
    windows: int = 36,
    steps: int = 50_000,
    stiffness: Quantity | str = "300 kJ/mol",
    output: str | PathLike[str] | None = None,
    pocket: Pocket | None = None,
    flat: Quantity | str | None = None,
    **options: Any,
) -> Profile:
    """Walks the dihedral that `move` turns around the circle, with `steps` of MD in each window.

    The bias is `stiffness` / 2 for each square radian. The options are the Sampler's for its MD.
    With a `pocket`, stretches of its dynamics fill the time of those steps instead.
    With a `pocket` and `flat`, a simulated time, one umbrella that flattens the whole circle takes the
    place of the windows. With `output`, finished windows are kept, and a second call resumes.
    """
    if windows < 6 or steps < SAMPLES:
        raise NCMCError(f"Umbrella sampling needs at least 6 windows of {SAMPLES} steps.")
    settings, spring = (
        RunSettings.parse(options | {"moves": move, "pocket": pocket}),
        plain(parse_quantity(stiffness, "energy")),
    )
    time = None if flat is None else plain(parse_quantity(flat, "time"))
    folder = None if output is None else Path(output).expanduser()
    with locked(folder) if folder else nullcontext():
        stored = read_archive(folder / _WINDOWS) if folder and (folder / _WINDOWS).exists() else {}
        if settings.seed is None:
            settings = settings.replace(seed=stored["settings"]["seed"] if stored else secrets.randbits(32))
        walk = _Walk(as_stored(model, stored.get("system")), settings, spring, windows, steps, time)
        angles = walk.run(stored, folder)
        named = walk.coordinate.label, tuple(walk.coordinate.atoms.tolist())
        if walk.flat:
            shares, tours = reweigh(angles.ravel(), walk.flat.bias(angles.ravel()))
            profile = Profile(*named, shares, tours=tours)
        else:
            kt = thermal_energy(plain(settings.temperature))
            profile = Profile(*named, **unbias(angles, walk.centres, spring / kt)._asdict())
        if folder:
            profile.save(folder)
    if profile.doubt:
        logger.warning("%s", profile.doubt)
    return profile


class _Walk:
    def __init__(
        self, model: Model, settings: RunSettings, spring: float, windows: int, steps: int, flat: float | None
    ) -> None:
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
        if not settings.pocket:
            system.addForce(bias)
        self._dynamics = Dynamics(model, system, settings)
        self._pocket = self.flat = None
        if flat is not None:
            self.flat = FlatWalk(model, self._dynamics, settings, self.coordinate.atoms, flat)
        elif settings.pocket:
            self._pocket = PocketWindows(
                model, self._dynamics, settings, self.coordinate.atoms, spring, steps
            )
        own = {
            "windows": windows,
            "steps": steps,
            "stiffness": spring,
            "flat": flat,
            "atoms": self.coordinate.atoms.tolist(),
        }
        self._identity = {
            "settings": own | {key: value for key, value in settings.to_dict().items() if key in _SETTINGS},
            "system": describe_system(system, x, self._dynamics.energy()) | describe_numbering(model),
        }

    def run(self, stored: dict[str, Any], folder: Path | None) -> Floats:
        dynamics, settings, angles = self._dynamics, self._settings, list(stored.get("angles", []))
        if stored:
            pocket = stored["settings"].get("pocket")
            begun = {"flat": None} | stored["settings"] | {"pocket": pocket and {"wide": None} | pocket}
            changes = settings_changes(begun, self._identity["settings"])
            if changes := changes + system_changes(stored["system"], self._identity["system"]):
                raise NCMCError(f"{folder} holds other umbrella windows. These differ: {'; '.join(changes)}.")
            dynamics.restore(Frame(stored["positions"], stored["box"]), stored["velocities"])
        else:
            if settings.minimize:
                dynamics.minimize(0 if settings.minimize is True else settings.minimize)
            dynamics.step(settings.equilibration_steps, "during equilibration", lambda _: None)
        if stored and self.flat:
            self.flat.learned = stored["learned"]
        count, name = (PARTS, "parts") if self.flat else (len(self.centres), "windows")
        in_a_pocket = self.flat or self._pocket
        samples = in_a_pocket.samples if in_a_pocket else max(self._steps * 4 // 5 // _INTERVAL, SAMPLES)
        if angles and len(angles[0]) != samples:
            samples = len(angles[0])
            logger.warning(
                "%s was begun with %d samples a window, and keeps to that. A new folder takes more.",
                folder,
                samples,
            )
        with progress_bar("Umbrella sampling", count, settings.progress) as advance:
            for window in range(len(angles), count):
                dynamics.begin((1, window), self._steps)
                angles.append(self._angles(window, samples)[-samples:])  # the first fifth lets it settle
                if folder:
                    state = dynamics.frame()._asdict() | {
                        "velocities": dynamics.velocities(),
                        "angles": np.array(angles),
                    }
                    state |= {"learned": self.flat.learned} if self.flat else {}
                    with explaining(folder):
                        write_archive(folder / _WINDOWS, self._identity | state)
                advance(window + 1, f"{window + 1}/{count} {name}")
        return np.array(angles)

    def _angles(self, window: int, samples: int) -> list[float]:
        dynamics, count = self._dynamics, samples * 5 // 4
        if self.flat:
            return self.flat.angles(window)
        if self._pocket:
            return self._pocket.angles(window, self.centres[window])
        dynamics.context.setParameter("umbrella_centre", self.centres[window])
        steps = self._steps * 4 // 5 // samples or 1
        frames = (dynamics.step(steps, f"in window {window}", lambda _: None) for _ in range(count))
        return [dihedral(frame.positions[self.coordinate.atoms]) for frame in frames]
