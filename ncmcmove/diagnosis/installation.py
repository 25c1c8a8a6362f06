"""The versions and the hardware that a bug report needs."""

import os
import platform
import re
import shutil
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

import openmm

from ncmcmove.core.devices import GPU_PLATFORMS
from ncmcmove.md.platforms import preferred_platforms
from ncmcmove.ncmc.lookahead import usable_cores

_PACKAGES = "numpy scipy numba llvmlite openmmtools pymbar parmed mdtraj rdkit pydantic distributed openfe"
_VECTORS = "avx512f", "avx2", "fma", "avx", "sse4.2", "sve", "neon"
_SETTINGS = re.compile(
    r"OPENMM_(CPU_THREADS|DEFAULT_PLATFORM)|NUMBA_(CPU_\w+|DISABLE_JIT)|\w+_VISIBLE_DEVICES|OCL_ICD_VENDORS"
)
_DRIVER_TOOLS = {"nvidia-smi": ("CUDA", "openmm[cuda12]"), "rocm-smi": ("HIP", "openmm[hip6]")}


def describe_installation() -> Iterator[tuple[str, str]]:
    """Headings and their values."""
    from llvmlite import binding

    yield "ncmcmove", _version("ncmcmove") or "not installed as a package"
    yield "Python", f"{platform.python_version()} on {platform.platform()}"
    yield "OpenMM", openmm.Platform.getOpenMMVersion()
    versions = {name: _version(name) for name in _PACKAGES.split()}
    yield "Packages", ", ".join(f"{name} {version}" for name, version in versions.items() if version)
    yield "Processor", f"{binding.get_host_cpu_name()}, {usable_cores()} usable cores"
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:  # LLVM cannot ask every operating system
        features = {}
    yield "Vectors", ", ".join(name for name in _VECTORS if features.get(name)) or "none found"
    if settings := [f"{name}={value}" for name, value in os.environ.items() if _SETTINGS.fullmatch(name)]:
        yield "Environment", " ".join(sorted(settings))
    names = [each.getName() for each in preferred_platforms()]
    yield "Platforms", ", ".join(names)
    yield from (("Not loaded", cause) for cause in _load_failures())
    for tool, (name, package) in _DRIVER_TOOLS.items():
        if shutil.which(tool) and name not in names:
            yield "Advice", f"There is {tool}, but no {name} platform. With pip, it comes with '{package}'."


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _load_failures() -> Iterator[str]:
    """Those of the platforms themselves; their other plugins fail for the same cause."""
    for failure in openmm.Platform.getPluginLoadFailures():
        for name in GPU_PLATFORMS:
            if found := re.search(rf"OpenMM{name}\.\w+: (.*)", failure):
                yield f"{name}: {found[1].replace(str(Path.home()), '~')}"
