"""BLUES' run files, translated into ours."""

import logging
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ncmcmove.cli.config.document import Document
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.settings import plain_key
from ncmcmove.moves.protocol import Protocol

logger = logging.getLogger(__name__)

DEFAULT_MOVE = {"type": "rotation", "ligand": ":LIG"}
_WATER = r"\b(WAT|HOH|SOL|H2O|TIP\w*|T3P|T4P|SPCE?|OPC)\b"
_SYSTEM_KEYS = {
    "nonbondedMethod": "nonbonded_method",
    "constraints": "constraints",
    "rigidWater": "rigid_water",
    "removeCMMotion": "remove_cm_motion",
    "ewaldErrorTolerance": "ewald_tolerance",
    "implicitSolvent": "implicit_solvent",
}
_SOLVENT_DEFAULTS = {
    "soluteDielectric": 1,
    "solventDielectric": 78.5,
    "implicitSolventSaltConc": 0,
    "implicitSolventKappa": 0,
}
_PREFIXED_PROPERTIES = "openclplatformindex", "cudacompiler", "cudahostcompiler"  # in OpenMM too
_PROTOCOL_KEYS = (
    "softcore_alpha",
    "softcore_a",
    "softcore_b",
    "annihilate_electrostatics",
    "annihilate_sterics",
)


def is_blues(data: Mapping[str, Any]) -> bool:
    keys = set(map(plain_key, data))
    return "moves" not in keys and bool(keys & {"structure", "simulation", "outfname", "md_reporters"})


class _Section:
    """Remembers which keys were taken, so that none is passed over in silence."""

    def __init__(self, document: Document, data: Any, path: tuple[str, ...] = ()) -> None:
        if not isinstance(data, Mapping | None):
            raise NCMCError(f"{document.place(path)}: {'.'.join(path)} should hold keys with values.")
        self._document, self._path, self._children = document, path, list[_Section]()
        self._left = {plain_key(key): (key, value) for key, value in (data or {}).items()}
        self.given = data is not None

    def take(self, key: str, default: Any = None, unit: str = "") -> Any:
        """BLUES gives each bare number a unit of its own choosing."""
        value = self._left.pop(plain_key(key), (key, None))[1]
        value = default if value is None else value
        is_bare = isinstance(value, int | float) or re.fullmatch(r"[-+\d.eE]+", str(value))
        return f"{value} {unit}" if unit and is_bare else value

    def need(self, key: str, unit: str = "") -> Any:
        if (value := self.take(key, unit=unit)) is None:
            raise NCMCError(
                f"{self._document.place(self._path)}: {'.'.join((*self._path, key))} is required."
            )
        return value

    def number(self, key: str, default: float | None) -> Any:
        value = self.take(key, default)
        try:
            return value if value is None else float(value)
        except (TypeError, ValueError):
            raise NCMCError(
                f"{self._document.place((*self._path, key))}: {key} must be a number, not {value!r}."
            ) from None

    def agree(self, key: str, value: object) -> None:
        """Takes a key only if it asks for what is done anyway."""
        if self._left.get(plain_key(key), (key, None))[1] == value:
            self.take(key)

    def error(self, key: str, cause: str) -> NCMCError:
        path = (*self._path, key)
        return NCMCError(f"{self._document.place(path)}: {'.'.join(path)} {cause}")

    def section(self, key: str) -> "_Section":
        self._children.append(_Section(self._document, self.take(key), (*self._path, key)))
        return self._children[-1]

    def warn(self) -> None:
        if keys := [key for key, _ in self._left.values()]:
            names = ", ".join(".".join((*self._path, key)) for key in keys)
            logger.warning(
                "%s: no meaning here, so ignored: %s.", self._document.place((*self._path, keys[0])), names
            )
        for child in self._children:
            child.warn()


def translate(document: Document, folder: Path) -> dict[str, Any]:
    """The keys of our run file. Its paths are absolute."""
    top = _Section(document, document.data)
    structure, system, simulation = map(top.section, ("structure", "system", "simulation"))
    topology = Path(str(structure.need("filename"))).expanduser()
    # BLUES takes paths from the working folder, and our files from their own.
    base = Path.cwd() if not (folder / topology).exists() and topology.exists() else folder
    start, restart = structure.take("xyz"), structure.take("restart")
    name, timestep = str(top.take("outfname", "blues")), simulation.take("dt", "2 fs", "ps")
    friction = simulation.take("friction", "1/ps", "/ps")
    run = {
        "system": {
            "topology": base / topology,
            "coordinates": (restart or start) and base / Path(str(restart or start)).expanduser(),
        }
        | _system(system),
        "moves": [_move(top.section("rotbond_info"))],
        "temperature": simulation.take("temperature", "300 K", "K"),
        "pressure": simulation.take("pressure", unit="atm"),
        "timestep": timestep,
        "friction": friction,
        "protocol": _protocol(simulation, system.section("alchemical"), document)
        | {"timestep": timestep, "friction": friction},
        "freeze": _freeze(top.section("freeze")),
        "restraints": _restraints(top.section("restraints")),
        "minimize": simulation.take("minimize", False),
        "md_steps": simulation.need("nstepsMD"),
        "moves_per_iteration": 1,
        "iterations": simulation.need("nIter"),
        "platform": simulation.take("platform"),
        "platform_properties": _properties(simulation.take("properties", {})),
        "output": base / Path(str(top.take("output_dir", "."))).expanduser(),
    }
    run |= _reporters(top.section("md_reporters"), top.section("ncmc_reporters"), name, run["protocol"])
    log = top.section("logger")
    run["log_level"], run["progress"] = log.take("level", "info"), log.take("stream", True)
    top.warn()
    return run


def _move(torsion: _Section) -> dict[str, Any]:
    if not torsion.given:
        return DEFAULT_MOVE
    atoms, faded = torsion.need("dihedral_atoms"), torsion.take("alch_list", [])
    if not isinstance(atoms, list) or len(atoms) != 4:
        raise torsion.error("dihedral_atoms", "should be a list of four atom names.")
    if not isinstance(faded, list):
        raise torsion.error("alch_list", "should be a list of atom names.")
    if atoms[0] in faded and atoms[3] not in faded:  # the side that fades is the one to turn
        atoms = atoms[::-1]
    move = {"type": "torsion", "bond": [f":LIG@{name}" for name in atoms[1:3]]}
    return move | ({"alchemical": [f":LIG@{name}" for name in faded]} if faded else {})


def _check_solvent(system: _Section) -> None:
    for key, usual in _SOLVENT_DEFAULTS.items():
        value = system.take(key, usual)
        number = re.match(r"\d+\.?\d*([eE][-+]?\d+)?", str(value))
        if not number or float(number[0]) != usual:
            raise system.error(
                key,
                f"is {value}, which would not be applied. Remove it to get {usual}, "
                "or build the System yourself and give it as an .xml file.",
            )
    if not system.take("useSASA", False):
        logger.warning("Implicit solvent has a surface-area term here, which BLUES adds only with useSASA.")


def _system(system: _Section) -> dict[str, Any]:
    options = {ours: system.take(theirs) for theirs, ours in _SYSTEM_KEYS.items()}
    if str(options["implicit_solvent"]).lower() != "none":
        _check_solvent(system)
    options["cutoff"] = system.take("nonbondedCutoff", "8 angstrom", "angstrom")
    options["switch_distance"] = system.take("switchDistance", unit="angstrom")
    options["hydrogen_mass"] = system.take("hydrogenMass", unit="dalton")
    if re.match(r"0(\.0*)?[ *]", str(options["switch_distance"])):
        del options["switch_distance"]
    # Where these two are left out, BLUES has ParmEd's defaults, which are not ours.
    defaults = {"nonbonded_method": "NoCutoff", "constraints": None}
    return defaults | {key: value for key, value in options.items() if value is not None}


def _protocol(simulation: _Section, alchemical: _Section, document: Document) -> dict[str, Any]:
    steps, nprop = simulation.number("nstepsNC", None), simulation.number("nprop", 1)
    windows = {simulation.number(key, None) for key in ("propLambda", "prop_lambda")} - {None}
    if steps is None or len(windows) > 1:
        cause = "nstepsNC is required" if steps is None else "propLambda and prop_lambda disagree"
        raise NCMCError(f"{document.place(('simulation',))}: {cause}.")
    window = windows.pop() if windows else 0.3
    alchemical.agree("softcore_c", 6)
    alchemical.agree("softcore_beta", 0)
    given = {key: value for key in _PROTOCOL_KEYS if (value := alchemical.take(key)) is not None}
    schedule = {"lambda_steps": _lambda_steps(steps, nprop, window), "nprop": nprop, "nprop_window": window}
    return Protocol.paper().to_dict() | schedule | given


def _lambda_steps(asked: float, nprop: float, window: float) -> float:
    """BLUES takes nstepsNC for the total of time steps, unless some schedule has exactly that total.

    Then it runs nstepsNC lambda steps. Rounding decides which, so the arithmetic keeps BLUES' order.
    """
    if not (math.isfinite(asked + nprop + window) and asked % 1 == 0 and nprop >= 1 and window >= 0):
        return asked  # the Protocol names the fault
    asked -= asked % 2
    fitted = int(asked / (2 * (nprop * window + 0.5 - window)))
    fitted += fitted % 2
    total = nprop * 2 * math.floor(window * fitted) + 2 * math.ceil((0.5 - window) * fitted)
    return asked if total == asked else fitted


def _freeze(freeze: _Section) -> dict[str, Any] | None:
    if not freeze.given:
        return None
    if (frozen := freeze.take("freeze_selection")) is not None:
        return {"mobile": f"!({frozen})"}
    solvent = str(freeze.take("freeze_solvent", ":HOH,NA,CL"))
    return {
        "around": freeze.take("freeze_center", ":LIG"),
        "radius": freeze.take("freeze_distance", "5 angstrom", "angstrom"),
        "whole_residues": True,
        "solvent": "frozen" if re.search(_WATER, solvent, re.IGNORECASE) else "mobile",
    }


def _restraints(restraints: _Section) -> list[dict[str, Any]]:
    if not restraints.given:
        return []
    atoms = restraints.take("selection", "(@CA,C,N)")
    return [{"atoms": atoms, "stiffness": restraints.take("weight", 5.0, "kcal/mol/angstrom^2")}]


def _properties(properties: Any) -> Any:
    if not isinstance(properties, Mapping):
        return properties
    return {
        key if key.lower() in _PREFIXED_PROPERTIES else re.sub("(?i)^(cuda|opencl|cpu)", "", key): value
        for key, value in properties.items()
    }


def _reporters(md: _Section, ncmc: _Section, name: str, protocol: Mapping[str, Any]) -> dict[str, Any]:
    netcdf = {"file": f"{name}.nc", "interval": md.section("traj_netcdf").take("reportInterval")}
    outputs: dict[str, Any] = {
        "trajectory": [{"file": "trajectory.dcd"}, netcdf],
        "log_interval": md.section("state").take("reportInterval"),
    }
    for section in md.section("restart"), md.section("stream"), ncmc.section("stream"):
        for key in "progress", "remainingTime", "currentIter":
            section.agree(key, True)
    if (switch := ncmc.section("traj_netcdf")).given:
        for key in "alchemicalLambda", "protocolWork":
            switch.agree(key, True)
        steps, interval = max(protocol["lambda_steps"], 1), switch.number("reportInterval", None)
        indices = switch.take("frame_indices")
        if isinstance(indices, list) and all(isinstance(index, int | float) for index in indices):
            indices = [1 if k == -1 else k if 0 < k < 1 else min(max(k - 1, 0) / steps, 1) for k in indices]
        frames = indices or (2 + int(steps // interval) if interval else 3)
        outputs["switch_frames"] = {"file": f"{name}-ncmc.nc", "frames": frames}
    return outputs
