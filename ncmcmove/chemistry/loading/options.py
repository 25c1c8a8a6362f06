"""The input files, and the choices that turn them into a System."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, Self, get_args

from pydantic import Field, ValidationInfo, field_validator, model_serializer, model_validator

from ncmcmove.chemistry.loading.boxes import Box
from ncmcmove.core.settings import Settings
from ncmcmove.core.text import unpacked_name
from ncmcmove.core.units import Length, Mass, Quantity, plain

Method = Literal["auto", "PME", "LJPME", "Ewald", "CutoffPeriodic", "CutoffNonPeriodic", "NoCutoff"]
Constraints = Literal["HBonds", "AllBonds", "HAngles"]
ImplicitSolvent = Literal["HCT", "OBC1", "OBC2", "GBn", "GBn2"]
_WORDS = {word.lower(): word for words in (Method, Constraints, ImplicitSolvent) for word in get_args(words)}

# A serialised System has settled everything else.
_FOR_SERIALISED = ("topology", "coordinates", "structure", "box")


class InputOptions(Settings):
    """What the readers are told."""

    topology: Path = Field(description="a prmtop, .top, PSF, PDB, mmCIF or serialised System")
    coordinates: Path | None = Field(None, description="by default, those of a PDB or mmCIF topology")
    parameters: list[Path] = Field([], description="a PSF's CHARMM parameter, topology and stream files")
    forcefield: list[Path] = Field([], description="OpenMM force-field files, for a PDB or mmCIF topology")
    structure: Path | None = Field(None, description="the PDB or mmCIF file that names a System's atoms")
    box: Box | None = Field(None, description="overrules the box in the files")
    nonbonded_method: Method = Field("auto", description="auto is PME with a box, and NoCutoff without")
    cutoff: Length | None = Field(None, description="1 nm, or less if the box is too small for that")
    constraints: Constraints | None = Field(default="HBonds", description="HBonds, AllBonds, HAngles or none")
    rigid_water: bool = Field(default=True, description="GROMACS settles are always rigid")
    remove_cm_motion: bool = Field(default=True, description="add a CMMotionRemover")
    hydrogen_mass: Mass | None = Field(
        default=None, description="taken from the bonded heavy atom; rigid water keeps its masses"
    )
    switch_distance: Length | None = Field(
        default=None, description="where Lennard-Jones terms start to fade"
    )
    ewald_tolerance: float = Field(0.0005, gt=0, lt=1, description="OpenMM's relative error in the forces")
    implicit_solvent: ImplicitSolvent | None = Field(default=None, description="HCT, OBC1, OBC2, GBn or GBn2")
    include_dir: Path | None = Field(None, description="where a GROMACS topology's #include files are")
    defines: dict[str, str | int | float] = Field({}, description="a GROMACS topology's #define values")

    @field_validator("parameters", "forcefield", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        return [value] if isinstance(value, str | Path) else [] if value is None else value

    @field_validator("nonbonded_method", "constraints", "implicit_solvent", mode="before")
    @classmethod
    def _as_word(cls, value: object, info: ValidationInfo) -> str | None:
        word = str(value).removeprefix("app.")  # OpenMM's constants print as their names
        if word.lower() == "none":
            return "auto" if info.field_name == "nonbonded_method" else None
        return _WORDS.get(word.lower(), word)

    @field_validator("cutoff", "hydrogen_mass", "switch_distance")
    @classmethod
    def _positive(cls, value: Quantity | None) -> Quantity | None:
        if value is not None and plain(value) <= 0:
            raise ValueError(f"Must be positive, not {value}.")
        return value

    @model_validator(mode="after")
    def _nothing_to_build_if_serialised(self) -> Self:
        if self.is_serialised and (refused := sorted(self.model_fields_set.difference(_FOR_SERIALISED))):
            raise ValueError(
                f"{', '.join(refused)} cannot apply to {self.topology}: a serialised System is already built."
            )
        return self

    @model_serializer(mode="wrap")
    def _without_refused_keys(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {
            key: value
            for key, value in dump(self).items()
            if key in _FOR_SERIALISED or not self.is_serialised
        }

    @property
    def is_serialised(self) -> bool:
        """Whether the topology is a finished System."""
        return unpacked_name(self.topology).lower().endswith(".xml")

    def relative_to(self, folder: str | Path) -> Self:
        """A copy with absolute paths, taking relative ones to start at `folder`."""

        def located(path: Path) -> Path:
            return (Path(folder) / path.expanduser()).resolve()

        names = ("topology", "coordinates", "structure", "include_dir")
        changes: dict[str, Any] = {name: located(path) for name in names if (path := getattr(self, name))}
        if self.parameters:
            changes["parameters"] = [located(path) for path in self.parameters]
        if self.forcefield:  # a name that is no file here may be one of OpenMM's own
            changes["forcefield"] = [
                located(path) if located(path).is_file() else path for path in self.forcefield
            ]
        return self.replace(**changes)
