"""CHARMM's PSF, with its parameter, topology and stream files."""

import re
from collections.abc import Iterator
from itertools import dropwhile, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import openmm
from openmm import app

from ncmcmove.chemistry.loading.coordinates import Frame
from ncmcmove.chemistry.loading.elements import correct_elements
from ncmcmove.chemistry.loading.files import reading
from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.loading.source import Source
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.text import packed_or_plain, unpacked_name
from ncmcmove.core.units import plain

_STAGES = {".rtf": 0, ".top": 0, ".prm": 1, ".par": 1, ".str": 2}
_STREAM = 2
# A bare file name, as CHARMM-GUI lists them for OpenMM, or one of CHARMM's commands that read a file.
_REFERENCE = re.compile(
    r"^[ \t]*(?:(?:stre\w*|(?:open[ \t]+(?!.*\bwrit)|read[ \t]+)[^!\n]*?\bname)[ \t]+\"?([^\s\"!]+).*"
    r"|([^\s!*#]+\.(?:rtf|top|prm|par|str|inp)(?:\.(?:gz|bz2|xz))?)[ \t]*(?:!.*)?)$",
    re.IGNORECASE | re.MULTILINE,
)
_FROM_A_UNIT = re.compile(r"^[ \t]*read\b[^!\n]*\bunit[ \t]+(?!5\b).*$", re.IGNORECASE | re.MULTILINE)


def read_charmm(path: Path, options: InputOptions, frame: Frame) -> Source:
    if not options.parameters:
        raise NCMCError(
            f"{options.topology} is a PSF: give parameters, a list of its .prm, .rtf and .str files."
        )
    parameters = _read_parameters(options.parameters)
    if (listed := re.search(r"^ *(\d+) +!NNB", path.read_text(), re.MULTILINE)) and int(listed[1]):
        raise NCMCError(
            f"{options.topology} lists {listed[1]} exclusions under !NNB, which would not be applied. "
            "Build the System yourself, and give it as an .xml file."
        )
    psf = app.CharmmPsfFile(str(path))
    try:
        psf.loadParameters(parameters)  # before the Topology is made, or elements are guessed from masses
    except Exception as error:  # OpenMM keeps the class of this error in an internal module
        raise NCMCError(
            f"The parameters do not cover {options.topology}: {error}. Add the file that defines it."
        ) from error
    correct_elements(psf.topology, [plain(atom.mass) for atom in psf.atom_list], options.topology)

    def create_system(**arguments: Any) -> openmm.System:
        # Given a box, OpenMM makes up a cutoff under NoCutoff, and shifts the Born energy by it.
        vectors = psf.topology.getPeriodicBoxVectors()
        is_periodic = arguments["nonbondedMethod"] not in (app.NoCutoff, app.CutoffNonPeriodic)
        psf.box_vectors = vectors if is_periodic else None
        psf.topology.setPeriodicBoxVectors(psf.box_vectors)
        system = psf.createSystem(parameters, **arguments)
        psf.topology.setPeriodicBoxVectors(vectors)
        return system

    with path.open() as lines:
        rows = islice(dropwhile(lambda line: "!NATOM" not in line, lines), 1, len(psf.atom_list) + 1)
        names = [(words[3], words[4]) for words in map(str.split, rows)]
    return Source(psf.topology, frame, create_system, names)


def _read_parameters(given: list[Path]) -> app.CharmmParameterSet:
    parameters, seen = app.CharmmParameterSet(), set[Path]()
    readers = (parameters.readTopologyFile, parameters.readParameterFile, parameters.readStreamFile)
    files = [each for file in given for each in _with_listed(file, given, seen)]
    for file in sorted(files, key=_stage):
        with reading(file, "parameters") as path, TemporaryDirectory() as folder:
            if _stage(file) == _STREAM and _REFERENCE.search(text := path.read_text()):
                path = Path(folder) / path.name
                path.write_text(_FROM_A_UNIT.sub("", _REFERENCE.sub("", text)))
            readers[_stage(file)](str(path))
    return parameters


def _with_listed(file: Path, given: list[Path], seen: set[Path]) -> Iterator[Path]:
    """The file and those that it names, each once."""
    if (resolved := file.expanduser().resolve()) in seen:
        return
    seen.add(resolved)
    yield file
    if _stage(file) != _STREAM:
        return
    with reading(file, "parameters") as path:
        names = [command or bare for command, bare in _REFERENCE.findall(path.read_text())]
    for name in names:
        # CHARMM takes a name from the folder that it runs in, which is often the one above.
        folder = file.expanduser().absolute().parent
        places = [packed_or_plain(each / name.replace("\\", "/")) for each in (folder, folder.parent)]
        if found := next(filter(Path.is_file, places), None):
            yield from _with_listed(found, given, seen)
        elif Path(name).name not in [unpacked_name(each) for each in given]:
            raise NCMCError(
                f"{file} lists {name}, which is not in {folder}. Put it there, or add it to parameters."
            )


def _stage(file: Path) -> int:
    """Residue topologies define the atom types, parameter files use them, and streams add to both."""
    name = Path(unpacked_name(file).lower())
    suffix = name.suffix if name.suffix != ".inp" else ".par" if "par" in name.stem else ".top"
    if suffix not in _STAGES:
        raise NCMCError(f"The parameters file {file} must end in {', '.join(_STAGES)} or .inp.")
    return _STAGES[suffix]
