"""Which engine runs a switch, and why."""

import logging
from collections.abc import Mapping
from functools import cached_property

import openmm

from ..chemistry.structure import Structure
from ..errors import NCMCError, suggest
from .base import Alchemy, Engine
from .forcefield import ForceField, read_force_field

logger = logging.getLogger(__name__)

ENGINES = "auto", "local", "openmm"

# Restraints and biases: soft enough to be left to the end-point correction.
_SOFT_FORCES = (
    openmm.CustomExternalForce,
    openmm.CustomCentroidBondForce,
    openmm.CustomCompoundBondForce,
    openmm.CustomCVForce,
    openmm.CustomTorsionForce,
    openmm.RMSDForce,
)
_NARROWEST_BOX = 1.6  # nm
_GPU_PLATFORMS = "CUDA", "HIP", "OpenCL"


def step_cost(engine: str, mobile: int, atoms: int, platform: str) -> float:
    """Rough microseconds a step, the same on every machine so that choices repeat. A GPU's are guesses."""
    if engine == "local":
        return 5 + 0.1 * mobile + 0.00015 * mobile**2
    return 150 + 0.01 * atoms if platform in _GPU_PLATFORMS else 200 + 3 * atoms


class EngineChooser:
    """Builds each engine when it is first needed, since importing either takes a while."""

    def __init__(self, requested: str, structure: Structure) -> None:
        if requested not in ENGINES:
            raise NCMCError(
                f"Unknown engine {requested!r}.{suggest(requested, ENGINES)} Use {', '.join(ENGINES)}."
            )
        self._requested, self._structure = requested, structure
        self._engines: dict[str, Engine] = {}

    @cached_property
    def terms(self) -> ForceField:
        return read_force_field(self._structure.system)

    def choose(self, alchemy: Alchemy, platform: str, properties: Mapping[str, str]) -> tuple[Engine, str]:
        name, reason = self.pick(alchemy, platform)
        if name not in self._engines:
            self._engines[name] = self._local() if name == "local" else self._openmm(platform, properties)
        return self._engines[name], reason

    def pick(self, alchemy: Alchemy, platform: str) -> tuple[str, str]:
        if self._requested != "auto":
            return self._requested, "as asked"
        stiff = [force for force in self.terms.unmodelled if not isinstance(force, _SOFT_FORCES)]
        if stiff:
            return "openmm", f"the local engine does not model {_names(stiff)}"
        if not all(map(self._structure.has_plain_site, self._structure.virtual_sites)):
            return "openmm", "the local engine cannot place all of the virtual sites"

        box = self._structure.box
        if self.terms.ewald and box is not None and box.diagonal().min() < _NARROWEST_BOX:
            return "openmm", "in so small a box, the mobile atoms feel their own images"

        mobile, atoms = alchemy.chooser.typical_count, self._structure.n_atoms
        if step_cost("openmm", mobile, atoms, platform) < step_cost("local", mobile, atoms, platform):
            return "openmm", f"{mobile} mobile atoms are switched faster on the {platform} platform"
        return "local", f"only {mobile} of {atoms} atoms move" if mobile < atoms else "the system is small"

    def _local(self) -> Engine:
        from .local.engine import LocalEngine

        if missing := self.terms.unmodelled + self.terms.partly_modelled:
            logger.warning(
                "The local engine does not model all of %s. The end-point correction keeps the result exact.",
                _names(missing),
            )
        return LocalEngine(self._structure, self.terms)

    def _openmm(self, platform: str, properties: Mapping[str, str]) -> Engine:
        from .openmm.engine import OpenMMEngine

        return OpenMMEngine(
            self._structure, self.terms, openmm.Platform.getPlatformByName(platform), dict(properties)
        )


def _names(forces: list[openmm.Force]) -> str:
    return ", ".join(sorted({type(force).__name__ for force in forces}))
