"""Which engine runs a switch, and why."""

import logging
from collections.abc import Mapping
from functools import cached_property

import openmm

from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.devices import GPU_PLATFORMS, refusal
from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.engines.base import Alchemy, Engine
from ncmcmove.engines.forcefield import ForceField, read_force_field
from ncmcmove.engines.global_parameters import with_parameters
from ncmcmove.engines.unfaded import unfaded_forces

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


def step_cost(engine: str, mobile: int, atoms: int, platform: str) -> float:
    """Rough microseconds a step, the same on every machine so that choices repeat. A GPU's are guesses."""
    if engine == "local":
        return 5 + mobile * min(0.1 + 0.00015 * mobile, 0.4)
    return 150 + 0.01 * atoms if platform in GPU_PLATFORMS else 200 + 3 * atoms


class EngineChooser:
    """Builds each engine when it is first needed, since importing either takes a while."""

    def __init__(
        self, requested: str, structure: Structure, parameters: Mapping[str, float] | None = None
    ) -> None:
        """`parameters` are global ones, where they are not the System's defaults."""
        if requested not in ENGINES:
            raise NCMCError(
                f"Unknown engine {requested!r}.{suggest(requested, ENGINES)} Use {', '.join(ENGINES)}."
            )
        self._requested, self._structure, self._parameters = requested, structure, parameters
        self._engines: dict[str, Engine] = {}

    @cached_property
    def terms(self) -> ForceField:
        return read_force_field(self._structure.system, self._parameters)

    def choose(self, alchemy: Alchemy, platform: str, properties: Mapping[str, str]) -> tuple[Engine, str]:
        (name, reason), on_cores = self.pick(alchemy, platform), self.pick(alchemy, "CPU")[0]
        if name != on_cores and name not in self._engines and refusal(platform, properties):
            name, reason = on_cores, f"the {platform} device allows no second Context"
        return self._engine(name, platform, properties), reason

    def for_pocket(self) -> Engine:
        """Whole-box steps would gain nothing, so there is no other engine to fall back on."""
        if self._requested == "openmm":
            raise NCMCError(
                "Pocket dynamics needs the local engine. Set engine to auto, or leave out pocket."
            )
        if self._requested == "auto" and (obstacle := self._obstacle()):
            raise NCMCError(f"Pocket dynamics cannot serve: {obstacle}. Leave out pocket, and use md_steps.")
        return self._engine("local", "", {})

    def _engine(self, name: str, platform: str, properties: Mapping[str, str]) -> Engine:
        if name not in self._engines:
            self._engines[name] = self._local() if name == "local" else self._openmm(platform, properties)
        return self._engines[name]

    def pick(self, alchemy: Alchemy, platform: str) -> tuple[str, str]:
        if self._requested != "auto":
            return self._requested, "as asked"
        if obstacle := self._obstacle():
            return "openmm", obstacle
        mobile, atoms = alchemy.chooser.typical_count, self._structure.n_atoms
        if step_cost("openmm", mobile, atoms, platform) < step_cost("local", mobile, atoms, platform):
            return "openmm", f"{mobile} mobile atoms are switched faster on the {platform} platform"
        return "local", f"only {mobile} of {atoms} atoms move" if mobile < atoms else "the system is small"

    def _obstacle(self) -> str | None:
        """Why the local energy would be too far from the true one."""
        stiff = [force for force in self.terms.unmodelled if not isinstance(force, _SOFT_FORCES)]
        if stiff:
            return f"the local engine does not model {_names(stiff)}"
        if not all(map(self._structure.has_plain_site, self._structure.virtual_sites)):
            return "the local engine cannot place all of the virtual sites"
        box = self._structure.box
        if self.terms.ewald and box is not None and box.diagonal().min() < _NARROWEST_BOX:
            return "in so small a box, the mobile atoms feel their own images"
        return None

    def _local(self) -> Engine:
        from ncmcmove.engines.local.engine import LocalEngine

        if missing := self.terms.unmodelled + self.terms.partly_modelled:
            logger.warning(
                "The local engine does not model all of %s. The end-point correction keeps the result exact.",
                _names(missing),
            )
        return LocalEngine(self._structure, self.terms)

    def _openmm(self, platform: str, properties: Mapping[str, str]) -> Engine:
        from ncmcmove.engines.openmm.engine import OpenMMEngine

        if unfaded := unfaded_forces(self._structure.system):
            logger.warning(
                "A switch cannot fade %s, which stays fully on while atoms are displaced. NCMC stays exact, "
                "but few moves that land on other atoms will be accepted.",
                " or ".join(unfaded),
            )
        structure = self._structure
        if self._parameters:
            system = with_parameters(structure.system, self._parameters)
            structure = Structure(structure.topology, system, structure.positions, structure.box)
        return OpenMMEngine(
            structure, self.terms, openmm.Platform.getPlatformByName(platform), dict(properties)
        )


def _names(forces: list[openmm.Force]) -> str:
    return ", ".join(sorted({type(force).__name__ for force in forces}))
