"""What each further move gains over a simpler one."""

import sys
from collections.abc import Callable
from pathlib import Path

import common
import numpy as np
import openmm

import ncmcmove as nm
from ncmcmove.analysis.molecule import symmetries
from ncmcmove.analysis.states import POSE_RADIUS, placed
from ncmcmove.chemistry.coordinates import describe_coordinate

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

import toys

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
    model: nm.Model, providers: dict[str, nm.MoveProvider], rounds: int, attempts: int, steps: int
) -> dict:
    """The providers take turns on one chain, so that they meet the same surroundings."""
    context, blocks = common.md_context(model), {name: [] for name in providers}
    relax = common.provider(
        model, nm.RelaxMove(site=":LIG"), freeze=nm.Freeze(radius="3 angstrom", whole_residues=True)
    )
    for provider in providers.values():
        provider.attempt_many(context, 3)  # compiles
    for _ in range(rounds):
        context.getIntegrator().step(steps)
        relax.attempt_many(context, 3)
        for name, provider in providers.items():
            blocks[name].append(provider.attempt_many(context, attempts))
    return blocks


def coupled(data: Path) -> None:
    model = toys.two_torsions(toys.locked)
    flips = [nm.FlipMove(bond=(1, 2)), nm.FlipMove(bond=(2, 3))]
    for name, moves in ("single flips", flips), ("combined", nm.CombinedMove(flips)):
        context = toys.reference_context(model, openmm.LangevinMiddleIntegrator(300, 10, 0.002))
        provider, rates = common.provider(model, moves, engine="local", threads=1), []
        provider.attempt(context)
        for _ in range(10):
            states = [0]

            def chain(
                provider: nm.MoveProvider = provider, context: openmm.Context = context, states: list = states
            ) -> None:
                for _ in range(400):
                    provider.attempt(context)
                    context.getIntegrator().step(20)
                    x = toys.positions_of(context)
                    signs = [np.sign(np.cos(toys.torsion_angle(x, chi))) for chi in (toys.CHI1, toys.CHI2)]
                    if signs[0] == signs[1]:
                        states.append(signs[0])

            seconds = common.seconds(chain)
            rates.append(np.count_nonzero(np.diff(states[1:])) / seconds)
        print(f"two coupled torsions, {name}: {common.with_error(rates)} transitions a second", flush=True)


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


def main() -> None:
    parser, parts = common.parser(__doc__), {each.__name__: each for each in (coupled, rotations, learned)}
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.data)


if __name__ == "__main__":
    main()
