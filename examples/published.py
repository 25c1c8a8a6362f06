"""The papers' input files: from a local folder, or downloaded from their pinned commits and checked.

They belong to their authors, under the licences below, and are no part of ncmcmove.
"""

import hashlib
import os
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

import ncmcmove as nm

SERVER = "https://raw.githubusercontent.com"
SASMAL = "MobleyLab/blues-flexible-ligand/a3865cd4d807deb19b54e5c611d021ed4e68d84d"  # no licence stated
BLUES = "MobleyLab/blues/d2ef364749d4cbd7554add3ee61a5e90588760e1"  # MIT
SURUZHON = "openmmslicer/openmmslicer/0a9b12efe97ff0452e2c24c75973d2e977738ca5"  # GPL-3.0

# Each system's topology and coordinates: the published path, and git's hash of the file.
FILES = {
    "jnk1_ligand1": [
        (f"{SASMAL}/ligand1/complex_wat.prmtop", "5a8474e5bcf9195d0c1524a226f7df1af181c8f4"),
        (f"{SASMAL}/ligand1/ligand1.equi.rst", "a3ce0e388aeadd5adf4af419700d3f5b9a967a47"),
    ],
    "jnk1_ligand2": [
        (f"{SASMAL}/ligand2/complex_wat.prmtop", "d7fe98192ce36a9c29453636907358b357746383"),
        (f"{SASMAL}/ligand2/ligand2.equi.rst", "1916a44c1d7bd53bb051ac39d5bd6d4c2d58bc16"),
    ],
    "jnk1_ligand3": [
        (f"{SASMAL}/ligand3/complex_wat.prmtop", "0d83a15ad1ebdd5f4b1fd3dc39e28b5f5ccb5bf4"),
        (f"{SASMAL}/ligand3/ligand3.equi.rst", "5d4e38770e705c3bf0f9e5371f79ab4e2e36611b"),
    ],
    "cdk2_ligand4": [
        (f"{SASMAL}/ligand4/complex_wat.prmtop", "6b5e7750ac19fe775985dfe719c95ea7d04690b7"),
        (f"{SASMAL}/ligand4/ligand4.equi.rst", "d55035b335a9e6da6e0f69f8fa15b68b1dd4963d"),
    ],
    "t4l_toluene": [
        (f"{BLUES}/blues/tests/data/eqToluene.prmtop", "f774eb0d913ce709962d9bbfcb069c05c11fc52d"),
        (f"{BLUES}/blues/tests/data/eqToluene.inpcrd", "bcf43668e222292da715c4f52acfd65e70a37aa1"),
    ],
    "butene_water": [
        (f"{SURUZHON}/examples/Butene/structure.top", "7d0cf96e56d48a73668dcc540c37e9d22e63cd4a"),
        (f"{SURUZHON}/examples/Butene/structure.gro", "e498359882194ccc97d80cc7118e4f21abe24a26"),
    ],
    "terphenyl_water": [
        (f"{SURUZHON}/examples/Terphenyl/structure.top", "94cd73461330a612519e239fb7802e0d6922e287"),
        (f"{SURUZHON}/examples/Terphenyl/structure.gro", "97387672b5063d3a9d951fc6b85fbc131acfaeab"),
    ],
    "t4l_pxylene": [
        (f"{SURUZHON}/examples/T4_lysozyme_Val111/structure.top", "2cdca26e75105ccfaa8a60abc778b0474729cf7c"),
        (f"{SURUZHON}/examples/T4_lysozyme_Val111/structure.gro", "1fe908a1cc67bfc76d81624fac6beddaeff0f4e1"),
    ],
    "t4l_difluoroaniline": [
        (
            f"{SURUZHON}/examples/T4_lysozyme_DiFAni_native/structure.top",
            "be004bcfb6b22f021a114f351bbc2ef41642e46e",
        ),
        (
            f"{SURUZHON}/examples/T4_lysozyme_DiFAni_native/structure.gro",
            "88b1daa4fd5bc7221988e1ba5b240b977fbcf206",
        ),
    ],
    "ptp1b": [
        (f"{SURUZHON}/examples/PTP1B/structure.top", "03ee062ed373a13aab99399e7ad062557ebf6f2d"),
        (f"{SURUZHON}/examples/PTP1B/structure.gro", "bdb7deef457ab71fca36b53e0a857c3e4d36e230"),
    ],
    "tgf_beta": [
        (f"{SURUZHON}/examples/TGF/structure.top", "11bf2fbce08cf2e08803378948fe2665705a15be"),
        (f"{SURUZHON}/examples/TGF/structure.gro", "3ce4b3da5262427f05d271a113cf5a1e65786e18"),
    ],
}
# The names that a local folder may use, the preferred first.
LOCAL_NAMES = (
    ("system.prmtop.gz", "system.prmtop", "system.top"),
    ("equilibrated.gro", "system.rst7.gz", "system.rst7", "system.gro"),
)


def files(system: str, data: Path | None) -> list[Path]:
    """The topology and the coordinates."""
    if data is None:
        return [download(*file) for file in FILES[system]]
    found = [
        next((data / system / name for name in names if (data / system / name).is_file()), None)
        for names in LOCAL_NAMES
    ]
    if None in found:
        raise nm.NCMCError(
            f"{data / system} lacks a topology or coordinates, such as system.top and system.gro."
        )
    return found


def git_hash(content: bytes) -> str:
    return hashlib.sha1(b"blob %d\0" % len(content) + content).hexdigest()


def download(path: str, expected: str) -> Path:
    """Into the cache, which only ever holds whole files with the right hash."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ncmcmove"
    target, address = cache / f"{expected[:12]}-{Path(path).name}", f"{SERVER}/{path}"
    if target.is_file() and git_hash(target.read_bytes()) == expected:
        return target
    remedy = "Try again, or give --data a folder that holds the files."
    print(f"Downloading {address}")
    try:
        with urlopen(address, timeout=60) as response:
            content = response.read()
    except HTTPException as error:
        raise nm.NCMCError(f"The download of {address} was cut short. {remedy}") from error
    except OSError as error:
        raise nm.NCMCError(f"Cannot download {address}: {error}. {remedy}") from error
    if git_hash(content) != expected:
        raise nm.NCMCError(f"{address} does not have the published hash, so it was not kept. {remedy}")
    draft = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        return draft.replace(target)
    except OSError as error:
        raise nm.NCMCError(f"Cannot write to the cache {cache}: {error.strerror}.") from error
    finally:
        if draft.exists():
            draft.unlink()
