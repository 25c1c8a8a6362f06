"""The share of default side-chain switches that fail, for each residue type of CDK2 and T4 lysozyme."""

import math
from collections import Counter

import common
import numpy as np

import ncmcmove as nm
from ncmcmove.core.context import read_frame
from ncmcmove.core.units import thermal_energy

PROTEINS = {
    "CDK2": ("cdk2_ligand4/system.prmtop.gz", "cdk2_ligand4/system.rst7.gz"),
    "T4 lysozyme": common.SYSTEMS["val111"][0],
}
TYPES = "ARG ASN ASP CYS GLN GLU HIS ILE LEU LYS MET PHE SER THR TRP TYR VAL"
TAUTOMERS = {"HID": "HIS", "HIE": "HIS", "HIP": "HIS"}
MOST_IN_ALL, MOST_OF_A_TYPE = 0.02, 0.05
KT = thermal_energy(300)


def failures(
    model: nm.Model, atoms: list[int], protocol: nm.Protocol, fewest: int, frame: tuple
) -> list[bool]:
    """Every chi of these atoms' residues is switched equally often, from the one frame."""
    provider = common.provider(model, nm.SidechainMove(residues=atoms), protocol=protocol, engine="local")
    kinds, rng, found = provider.repertoire.prepare(("CPU", {}), {}), np.random.default_rng(1), []
    for switch, engine, *_ in kinds:
        site = switch.place(engine, *frame, KT, rng)
        for _ in range(math.ceil(fewest / len(kinds))):
            found.append(switch.run(site, *frame, KT, rng).status == "failed")
        engine.release(switch.alchemy)
    return found


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--switches", type=int, default=80, help="at least, for each type in each protein")
    parser.add_argument("--types", nargs="+", default=TYPES.split())
    parser.add_argument("--bare", action="store_true", help="the control, without soft charges")
    given = parser.parse_args()
    protocol = nm.Protocol(soft_charges=False) if given.bare else nm.Protocol()
    failed, tried = Counter[str](), Counter[str]()
    for protein, files in PROTEINS.items():
        model = nm.load(*(given.data / file for file in files))
        frame = read_frame(common.md_context(model), periodic=True)
        for name in given.types:
            residues = [one for one in model.topology.residues() if TAUTOMERS.get(one.name, one.name) == name]
            if atoms := [next(residue.atoms()).index for residue in residues]:
                found = failures(model, atoms, protocol, given.switches, frame)
                failed[name] += sum(found)
                tried[name] += len(found)
                print(f"{protein}, {len(atoms)} {name}: {sum(found)} of {len(found)}", flush=True)
    worst = max(tried, key=lambda name: failed[name] / tried[name])
    print(
        f"In all: {failed.total()} of {tried.total()}. Most for {worst}: {failed[worst]} of {tried[worst]}."
    )
    if failed.total() > MOST_IN_ALL * tried.total() or failed[worst] > MOST_OF_A_TYPE * tried[worst]:
        raise SystemExit(f"That is over {MOST_IN_ALL:.0%} in all, or over {MOST_OF_A_TYPE:.0%} for one type.")


if __name__ == "__main__":
    main()
