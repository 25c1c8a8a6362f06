"""OpenMM's parser of GROMACS topologies, made to account for every line."""

import re
from collections import defaultdict
from pathlib import Path

from openmm import app

from ncmcmove.chemistry.loading.files import cause_of, reading
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.core.errors import NCMCError, suggest
from ncmcmove.core.text import packed_or_plain

_APPLIED = {
    *("defaults", "moleculetype", "molecules", "system", "nonbond_params", "exclusions", "constraints"),
    *("atoms", "bonds", "angles", "dihedrals", "pairs", "cmap", "settles"),
    *("atomtypes", "bondtypes", "angletypes", "dihedraltypes", "pairtypes", "cmaptypes"),
    *("virtual_sites2", "virtual_sites3", "dummies2", "dummies3"),
}
# Tables that only something refused elsewhere could use.
_IDLE = "constrainttypes", "implicit_genborn_params", "implicit_surface_params"
_OF_A_MOLECULE = r"\w+_restraints(_z)?|\w*polarization|pairs_nb|virtual_sites\w|dummies\w"
_DIRECTIVES = "#include", "#define", "#undef", "#ifdef", "#ifndef", "#else", "#endif"
_BUILD_IT = "Remove it, or build the System yourself and give it as an .xml file."


class TopFile(app.GromacsTopFile):
    """`restraints` holds, for each molecule type, rows of an atom from 0 and its three stiffnesses."""

    def __init__(self, path: Path, options: InputOptions, flexible: bool) -> None:
        self._path, self._options, self._flexible = path, options, flexible
        self.restraints: dict[str, list[list[float]]] = defaultdict(list)
        self.words: set[str] = set()  # of the given defines, those that the files mention
        self.idle: set[str] = set()
        self._refusals: dict[str, str] = {}  # by molecule type: they count only if it is used
        self._section = ""
        defines = {name: str(value) for name, value in options.defines.items()}
        include_dir = options.include_dir and str(options.include_dir.expanduser())
        super().__init__(str(path), includeDir=include_dir, defines=defines)

    def _processFile(self, file: str) -> None:
        self._folders = [self._options.topology.expanduser().parent, *map(Path, self._includeDirs[1:])]
        if not self._flexible:
            del self._defines["FLEXIBLE"]
        self._read(self._path, self._options.topology.expanduser(), ())
        self._check_molecules()

    def _read(self, plain: Path, file: Path, parents: tuple[Path, ...]) -> None:
        text, pending = plain.read_text(), ""
        self.words |= {name for name in self._options.defines if re.search(rf"\b{re.escape(name)}\b", text)}
        for number, row in enumerate(text.split("\n"), 1):
            if row.rstrip().endswith("\\"):
                pending += row.rstrip()[:-1] + " "
                continue
            line, pending = (pending + row).partition(";")[0].strip(), ""
            if not line:
                continue
            try:
                self._line(line, f"{file}, line {number}", (*parents, file))
            except NCMCError:
                raise
            except Exception as error:  # OpenMM's parser raises every kind
                cause = cause_of(error, f"{line!r} does not fit [ {self._section} ]")
                remedy = _BUILD_IT if "Unsupported" in cause else "Mend that line."
                raise NCMCError(f"{file}, line {number}: {cause}. {remedy}") from error

    def _line(self, line: str, place: str, files: tuple[Path, ...]) -> None:
        active = all(self._ifStack)
        if line.startswith("#"):
            line = re.sub(r"#\s+", "#", line, count=1)
            directive = re.split(r'[\s"<]', line)[0]
            if directive not in _DIRECTIVES and (active or directive in ("#if", "#elif")):
                raise NCMCError(
                    f"{place}: stopped by {line!r}. The directives read are {', '.join(_DIRECTIVES)}."
                )
            if directive == "#include" and active:
                return self._include(line.removeprefix(directive).strip(' \t"<>'), place, files)
        elif not active or line.startswith("*"):
            return None
        elif header := re.fullmatch(r"\[(.*)\]", line):
            self._section = header[1].strip().lower().replace("-", "_")
            line = f"[ {self._section} ]"
            if self._section == "intermolecular_interactions":  # OpenMM would add them to the last molecule
                raise NCMCError(f"{place}: {line} would not be applied. {_BUILD_IT}")
        elif not self._section:
            return None  # GROMACS passes over a banner before the first section
        elif self._section not in _APPLIED:
            return self._not_openmms(line, place)
        return self._processLine(line, str(files[-1]))

    def _include(self, name: str, place: str, files: tuple[Path, ...]) -> None:
        folders = [*self._folders, files[-1].parent]
        found = next(filter(Path.is_file, (packed_or_plain(folder / name) for folder in folders)), None)
        if found is None:
            raise NCMCError(
                f"{place}: Could not locate #include file: {name}. Put it beside the topology, or give "
                "include_dir, such as the share/gromacs/top folder of GROMACS."
            )
        if files.count(found) > 1:
            raise NCMCError(f"{place}: {name} includes itself. Remove that #include.")
        self._folders += [found.parent] * (found.parent not in self._folders)
        with reading(found, "include", may_be_empty=True) as plain:
            self._read(plain, found, files)

    def _not_openmms(self, line: str, place: str) -> None:
        section, molecule = self._section, self._currentMoleculeType
        refusal = f"{place}: [ {section} ] would not be applied."
        if section in _IDLE:
            self.idle.add(section)
        elif not re.fullmatch(_OF_A_MOLECULE, section):
            raise NCMCError(f"{refusal}{suggest(section, _APPLIED)} {_BUILD_IT}")
        elif molecule is None:
            raise NCMCError(f"{place}: [ {section} ] follows no [ moleculetype ]. Put it after its molecule.")
        elif section != "position_restraints":
            self._refusals.setdefault(molecule.name, f"{refusal} {_BUILD_IT}")
        elif problem := self._restrain(line):
            self._refusals.setdefault(molecule.name, f"{place}: {problem}")

    def _restrain(self, line: str) -> str | None:
        molecule = self._currentMoleculeType
        atom, kind, *rest = " ".join(str(self._defines.get(word, word)) for word in line.split()).split()
        if kind != "1":
            return f"[ position_restraints ] of function type {kind} would not be applied. {_BUILD_IT}"
        if names := [word for word in rest if word.isidentifier()]:
            return f"{names[0]} has no value. Give it one under defines."
        if len(rest) < 3 or not 0 < int(atom) <= len(molecule.atoms):
            return (
                f"a position restraint needs one of the {len(molecule.atoms)} atoms of {molecule.name} and "
                "three stiffnesses. Include the file right after its own molecule."
            )
        self.restraints[molecule.name].append([int(atom) - 1, *map(float, rest[:3])])
        return None

    def _check_molecules(self) -> None:
        file = self._options.topology
        if self._ifStack:
            raise NCMCError(f"{file} has an #ifdef with no #endif. Add it.")
        if not self._molecules or not hasattr(self, "_defaults"):
            raise NCMCError(
                f"{file} lacks [ {'defaults' if self._molecules else 'molecules'} ]. "
                "Give the whole .top file, which includes the force field and lists the molecules."
            )
        for name, count in self._molecules:
            if name not in self._moleculeTypes:
                raise NCMCError(
                    f"{file} lists the molecule {name}, but has no such [ moleculetype ]."
                    f"{suggest(name, self._moleculeTypes) or ' Include its .itp file.'}"
                )
            if count and name in self._refusals:
                raise NCMCError(self._refusals[name])
            for row in self._moleculeTypes[name].atoms if count else ():
                if row[1] not in self._atomTypes:
                    raise NCMCError(
                        f"{file}: atom {row[4]} of {name} has the type {row[1]}, which no [ atomtypes ] "
                        "defines. Include the file that does."
                    )
