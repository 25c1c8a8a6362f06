"""What each further move gains over a simpler one, in proteins."""

from collections.abc import Callable
from pathlib import Path

import common
import numpy as np
from scipy.spatial import KDTree

import ncmcmove as nm
from ncmcmove.analysis.molecule import symmetries
from ncmcmove.analysis.states import POSE_RADIUS, placed
from ncmcmove.chemistry.coordinates import describe_coordinate

TOLUENE = "t4l_toluene/system.prmtop.gz", "t4l_toluene/system.rst7.gz"
CAVITY = nm.Freeze(radius="2 angstrom")
Changed = Callable[[np.ndarray, np.ndarray], bool]


def turned(start: np.ndarray, end: np.ndarray) -> bool:
    return bool((np.abs((start - end + 180) % 360 - 180) > 90).any())


def show(name: str, blocks: list[list[nm.Attempt]], **kinds: Changed) -> None:
    """Each attempt counts by its chance. Errors are over the blocks."""
    attempts = [a for block in blocks for a in block]
    reached = [a.correction for a in attempts if np.isfinite(a.correction)]
    second_stage = np.exp(-np.clip(reached, 0, None)).mean() if reached else 1.0
    seconds = sum(a.seconds for a in attempts) / len(attempts)
    for kind, changed in kinds.items():
        chances = [
            second_stage
            * np.mean(
                [
                    np.exp(min(a.log_ratio - a.work, 0))
                    if a.end and changed(np.array(a.start), np.array(a.end))
                    else 0
                    for a in block
                ]
            )
            for block in blocks
        ]
        print(
            f"{name}, {kind}: {common.with_error(100 * np.array(chances), 3)} % of {len(attempts)} attempts, "
            f"{common.with_error(np.array(chances) / seconds, 3)} a second",
            flush=True,
        )


def along_md(
    model: nm.Model,
    providers: dict[str, nm.MoveProvider],
    rounds: int,
    attempts: int,
    steps: int,
    site: object = ":LIG",
) -> dict:
    """The providers take turns on one chain, so that they meet the same surroundings."""
    context, blocks = common.md_context(model), {name: [] for name in providers}
    relax = common.provider(
        model, nm.RelaxMove(site=site), freeze=nm.Freeze(radius="3 angstrom", whole_residues=True)
    )
    for provider in providers.values():
        provider.attempt_many(context, 3)  # compiles
    for _ in range(rounds):
        context.getIntegrator().step(steps)
        relax.attempt_many(context, 3)
        for name, provider in providers.items():
            blocks[name].append(provider.attempt_many(context, attempts))
    return blocks


def rotations(data: Path) -> None:
    model = nm.load(*(data / file for file in TOLUENE))
    moves = {
        turns: nm.RotationMove(ligand=":LIG", turns=turns)
        for turns in ("uniform", "symmetry", "half", "small")
    }
    providers = {name: common.provider(model, move, freeze=CAVITY) for name, move in moves.items()}
    first = providers["uniform"]
    pose = describe_coordinate(first.structure, first.coordinates[0])
    orders = symmetries(pose)

    def apart(start: np.ndarray, end: np.ndarray, orders: np.ndarray = orders) -> bool:
        x, y = placed(pose, np.array([start, end]))
        return min(np.sqrt(np.mean(np.sum((x - y[order]) ** 2, axis=1))) for order in orders) > POSE_RADIUS

    for name, blocks in along_md(model, providers, 30, 120, 20).items():
        show(
            f"toluene, {name}",
            blocks,
            **{
                "changes of mode": apart,
                "mirror images too": lambda *ends: apart(*ends, [np.arange(orders.shape[1])]),
            },
        )


def learned(data: Path) -> None:
    model, flip = common.load("jnk1", data)
    torsion = nm.TorsionMove(bond=flip.bond)
    providers = {
        "uniform": common.provider(model, torsion),
        "learned": common.provider(model, torsion),
        "flip": common.provider(model, flip),
    }
    warm_up = along_md(model, {"learned": providers["learned"]}, 5, 30, 5)["learned"]
    print(providers["learned"].learn([attempt for block in warm_up for attempt in block]))
    for name, blocks in along_md(model, providers, 25, 40, 5).items():
        show(f"JNK1, {name}", blocks, flips=turned)


def rings(data: Path) -> None:
    """All flips act on one chain of pocket dynamics, with one of the switches that `sample` tries."""
    model, flip = common.load("cdk2", data)
    protocol = nm.Protocol(
        lambda_steps=250,
        timestep="4 fs",
        hydrogen_mass="3 dalton",
        friction="4/ps",
        sterics=[1, 0.45],
        electrostatics=[1, 1],
    )
    flips = {"faded": flip, "spared": flip.replace(fade_ring=False, spread="0 degrees")}
    flips["in its plane"] = flips["spared"].replace(axis="ring")
    flips["hydrogens too"] = flips["in its plane"].replace(protocol=protocol.replace(fade_hydrogens=False))
    sampler = nm.Sampler(
        model,
        list(flips.values()),
        protocol=protocol,
        freeze=nm.Freeze(radius="3 angstrom", whole_residues=True),
        pocket=nm.Pocket(radius="10 angstrom", time="5 ps"),
        md_steps=0,
        moves_per_iteration=32,
        threads=1,
        seed=1,
        progress=False,
    )
    sampler.run(170)
    for name, proposal in zip(flips, sampler.provider.proposals, strict=True):
        own = [a for a in sampler.attempts if a.move == proposal.label]
        blocks = [[a for a in own if (a.iteration - 1) // 10 == k] for k in range(1, 17)]
        show(f"CDK2, ring {name}", blocks, flips=turned)


def rotamers(data: Path) -> None:
    """Leucine's two common rotamers differ in both chis."""
    model, leucines = nm.load(*(data / file for file in TOLUENE)), ":84,118,121,133"
    protocol = nm.Protocol(lambda_steps=500, sterics=[1, 0.3], electrostatics=[1, 1])
    moves = {"one chi": nm.SidechainMove(residues=leucines), "rotamer": nm.RotamerMove(residues=leucines)}
    providers = {name: common.provider(model, move, protocol=protocol) for name, move in moves.items()}
    for name, blocks in along_md(model, providers, 8, 160, 10, site=leucines).items():
        show(f"four leucines, {name}", blocks, changes=turned)


def hops(data: Path) -> None:
    """The water with the most protein around it, which MD does not let out."""
    model = common.load("val111", data)[0]
    structure = nm.Structure(model.topology, model.system, model.positions._value, model.box._value)
    x, heavy = structure.positions, ~structure.is_hydrogen
    oxygens, solute = (np.flatnonzero(heavy & kind) for kind in (structure.is_water, ~structure.is_solvent))
    water = oxygens[KDTree(x[solute]).query_ball_point(x[oxygens], 0.6, return_length=True).argmax()]
    providers = {"hop": common.provider(model, nm.WaterHopMove(site=[int(water)]))}
    blocks = along_md(model, providers, 8, 40, 10, site=[int(solute[KDTree(x[solute]).query(x[water])[1]])])
    show("a buried water of T4 lysozyme", blocks["hop"], changes=lambda start, end: (start != end).any())
    works = [
        a.work - a.log_ratio for block in blocks["hop"] for a in block if np.isfinite(a.work - a.log_ratio)
    ]
    print(f"Least and median work of {len(works)}: {np.percentile(works, [0, 50]).round(1)} kT")


def main() -> None:
    parser, parts = (
        common.parser(__doc__),
        {each.__name__: each for each in (rotations, learned, rings, rotamers, hops)},
    )
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
