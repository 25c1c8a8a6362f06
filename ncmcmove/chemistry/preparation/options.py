"""What a preparation is told."""

import re
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from ncmcmove.core.settings import Settings
from ncmcmove.core.units import Count, Length, Mass, Quantity, Temperature, Time, plain

Water = Literal["tip3p", "tip3pfb", "spce", "opc3", "tip4pew", "tip4pfb", "opc"]
Shape = Literal["cube", "dodecahedron", "octahedron"]


class PreparationOptions(Settings):
    """The input files, and the choices that make a system of them."""

    protein: Path = Field(description="a PDB or mmCIF file")
    ligand: Path = Field(description="an SDF or MOL2 file, posed in the protein's frame")
    choose: str | None = Field(None, description="the ligand's name or number, if the file holds several")
    cofactors: list[Path] = Field([], description="SDF or MOL2 files, all of whose molecules are added")
    remove: list[str] = Field([], description="names of residues to leave out, such as HOH")
    standardise: bool = Field(default=False, description="turn modified amino acids into their parents")
    forcefield: list[Path] = Field(
        [Path("amber14-all.xml")], description="OpenMM files for the protein; the default holds ff14SB"
    )
    ligand_forcefield: str = Field("openff-2.3.0", description="a SMIRNOFF force field's name or file")
    water: Water = Field("tip3p", description="tip3p, tip3pfb, spce, opc3, tip4pew, tip4pfb or opc")
    salt: float = Field(0.15, ge=0, le=5, description="NaCl in mol/L, beyond the ions that neutralise")
    ph: float | None = Field(
        None, ge=0, le=14, description="overrules the file's protonation; where that is silent, it is 7"
    )
    padding: Length = Field("1.2 nm", description="the least gap between the solute and its images")
    box_shape: Shape = Field("dodecahedron", description="cube, dodecahedron or octahedron")
    cutoff: Length = Field("0.9 nm", description="of Lennard-Jones terms and PME's direct sum")
    hydrogen_mass: Mass | None = Field(None, description="from 3 Da, the equilibration steps at 4 fs")
    equilibration: Time = Field("0 ps", description="whole-box MD at 1 bar, in all")
    temperature: Temperature = Field("300 K", description="of the equilibration")
    seed: Count = Field(1, description="for added atoms, ions and the equilibration")
    platform: str | None = Field(None, description="the OpenMM platform; by default the fastest")
    progress: bool = Field(default=True, description="whether to show progress")

    @field_validator("cofactors", "forcefield", "remove", mode="before")
    @classmethod
    def _as_list(cls, value: object) -> object:
        return [value] if isinstance(value, str | Path) else [] if value is None else value

    @field_validator("remove")
    @classmethod
    def _each_name(cls, names: list[str]) -> list[str]:
        return sorted({name.upper() for listed in names for name in re.findall(r"[^\s,:]+", listed)})

    @field_validator("choose", mode="before")
    @classmethod
    def _as_text(cls, value: object) -> object:
        return str(value) if isinstance(value, int) else value

    @field_validator("water", "box_shape", mode="before")
    @classmethod
    def _as_word(cls, value: object) -> str:
        return re.sub("[-/ ]", "", str(value).lower())

    @field_validator("salt", mode="before")
    @classmethod
    def _in_moles_a_litre(cls, value: object) -> object:
        if isinstance(value, Quantity):
            value = str(value)
        found = isinstance(value, str) and re.fullmatch(r"\s*([\d.]+)\s*(m?)(?:M|mol/[Ll]|molar)\s*", value)
        return float(found[1]) / (1000 if found[2] else 1) if found else value

    @field_validator("padding", "cutoff", "hydrogen_mass", "temperature")
    @classmethod
    def _positive(cls, value: Quantity | None) -> Quantity | None:
        if value is not None and plain(value) <= 0:
            raise ValueError(f"Must be positive, not {value}.")
        return value

    @field_validator("equilibration")
    @classmethod
    def _not_negative(cls, value: Quantity) -> Quantity:
        if plain(value) < 0:
            raise ValueError(f"Cannot be negative, as {value} is.")
        return value
