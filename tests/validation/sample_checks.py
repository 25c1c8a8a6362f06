"""`sample` against known answers: on simulated chains, on toys, and on real systems within their budgets."""

import json
import math
import shutil
import subprocess
import sys
from contextlib import nullcontext
from functools import partial
from time import monotonic
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.special import softmax

import ncmcmove as nm
from ncmcmove.analysis.held import estimate_held
from ncmcmove.analysis.populations import populations_of
from ncmcmove.analysis.surroundings import Surroundings
from ncmcmove.analysis.verdict import judge as verdict_on
from ncmcmove.workflow import dynamics, judge, workshop
from ncmcmove.workflow.crew import OutOfTime

from helpers import butane, gate
from helpers.markov import gaussian_works, markov_chains
from validation.example_checks import EXAMPLES, number
from validation.rows import Row

TOY = {"budget": "20 min", "threads": 1, "progress": False}


def _coverage_row(name, held, control=False):
    share = float(np.mean(held))
    error = math.sqrt(share * (1 - share) / len(held))
    return Row(f"{name}, of {len(held)} intervals", 0.9, share, error, control=control, lower_bound=True)


def _until_enough(attempt, longest):
    """The result at the first of the fixed lengths that is enough, or else at the end of the budget."""
    length = judge.FIRST_LENGTH
    while True:
        result, enough = attempt(min(length, longest))
        if enough or length >= longest:
            return result
        length = judge.next_length(length)


def stopping_on_chains(runs=300):
    """The control takes the same runs' frames as independent."""
    rng, held, naive = np.random.default_rng(1), [], []
    for _ in range(runs):
        truth, error = rng.dirichlet([3] * rng.choice([2, 3])), rng.choice([0.03, 0.04, 0.08])
        count, rate, longest = 2 * len(truth) - 2, rng.uniform(0.05, 0.6), int(rng.integers(200, 2000))
        starts = np.arange(count) % len(truth)
        chains = markov_chains(truth, rate, longest, count, rng, starts)

        def attempt(length, chains=chains, truth=truth, starts=starts, error=error):
            verdict = verdict_on(chains[:, :length], len(truth), Surroundings([length], {}), starts)
            return verdict, judge.is_enough(verdict, error)

        found = populations_of(verdict := _until_enough(attempt, longest))
        known = np.isfinite(found.error)
        held += ((found.low <= truth) & (truth <= found.high))[known].tolist()
        narrow = 2 * np.sqrt(found.mean * (1 - found.mean) / verdict.mixing.lengths.sum())
        naive += (np.abs(found.mean - truth) < narrow)[known].tolist()
    name = "sample's stopping rule on Markov chains"
    return [_coverage_row(name, held), _coverage_row(f"{name}, frames as independent", naive, control=True)]


def stopping_on_works(runs=200):
    """One switch of each length an iteration. Some second states are far up, and get only a bound."""
    rng, held = np.random.default_rng(2), []
    for _ in range(runs):
        energies = np.array([0, rng.uniform(0, 2.5) if rng.random() < 0.7 else rng.uniform(2.5, 12)])
        longer, error, longest = rng.uniform(1, 6), rng.choice([0.04, 0.08]), int(rng.integers(200, 2000))
        works = gaussian_works(energies, {1000: 2 * longer, 4000: longer}, longest, rng, rng.uniform(0, 0.8))
        iterations = np.tile(np.arange(longest), 4)

        def attempt(length, works=works, iterations=iterations, error=error):
            found = estimate_held(
                works._replace(block=iterations * 10 // length).where(iterations < length), "AB"
            )
            return found, judge.is_precise(found, error)

        if (found := _until_enough(attempt, longest)).converged:
            held.append(found.low[1] <= softmax(-energies)[1] <= found.high[1])
    return [_coverage_row("sample's stopping rule on held chains' works", held)]


def stopping_on_a_toy(folder, runs=60):
    """The whole of `sample`, on three equal wells."""
    held = []
    for seed in range(1, runs + 1):
        output = folder / f"three wells {seed}"
        result = nm.sample(
            butane.chain(), nm.TorsionMove(bond=(1, 2)), error=0.04, seed=seed, output=output, **TOY
        )
        held += [result.converged and each.low <= 1 / 3 <= each.high for each in result.answers]
    return [_coverage_row("sample on three equal wells", held)]


def _uncorrected(bench, switch, engine, goal):
    given = *bench.snapshot, bench.kt, bench.rng
    found = switch.run(switch.place(engine, *given), *given)
    arrived = found.positions is not None and goal.admits(given[0], found.atoms, found.positions)
    return found.work if arrived else math.inf


def refitting_pocket(folder, control=False):
    """The control leaves the correction out of the works."""
    name = "held chains where the pocket must refit" + ", with no correction" * control
    with mock.patch.object(workshop.Bench, "work", _uncorrected) if control else nullcontext():
        result = nm.sample(
            gate.gated_rotor(gate.EVEN), gate.SHORT_FLIP, error=0.04, output=folder / name, **TOY
        )
    found = gate.blocked_answer(result)
    return [
        Row(
            f"{name}: converged on them",
            1,
            result.converged and found.method == "held chains",
            0,
            lower_bound=True,
        ),
        Row(name, gate.blocked_share(gate.EVEN), found.population, found.error, 3, control, 0.04),
    ]


def _files(data, system):
    names = (
        ("system.prmtop.gz", "system.prmtop", "system.top"),
        ("system.rst7.gz", "system.inpcrd", "equilibrated.gro"),
    )
    return [next(path for name in each if (path := data / system / name).exists()) for each in names]


def finds_the_ring(data, folder, system, bond):
    """Steps 1 to 3, with the ligand alone."""
    model, output = nm.load(*_files(data, system)), folder / f"{system} by its ligand"
    shutil.rmtree(output, ignore_errors=True)
    with mock.patch("ncmcmove.workflow.seed.seed", side_effect=OutOfTime):
        nm.sample(model, ligand=":LIG", output=output, progress=False)
    journal = json.loads((output / "sample.json").read_text())
    structure = nm.Structure(model.topology, model.system, None, None)
    bonds = [each["move"]["bond"] for each in journal["plan"]["targets"] if "bond" in each["move"]]
    heavy_neighbours = [
        np.count_nonzero(~structure.is_hydrogen[structure.neighbours(structure.select_one(atom))])
        for each in bonds
        for atom in each
    ]
    fast = {label for each in journal["look"]["fast"] for label in each["labels"]}
    planned = {label for each in journal["plan"]["targets"] for label in each["labels"]}
    return [
        Row(f"{system}: its ring is a target", 1, set(bond) in map(set, bonds), 0, lower_bound=True),
        Row(
            f"{system}: methyls and fast torsions",
            1,
            heavy_neighbours.count(1) + len(fast & planned),
            0,
            upper_bound=True,
        ),
    ]


class Case(NamedTuple):
    system: str
    given: tuple[str, ...]
    error: float
    minutes: int
    seeds: tuple[int, ...]
    larger_share: float | None = None  # published, or by symmetry
    umbrella: str | None = None  # residues, each of whose chi1 is compared with umbrella sampling


JNK1_RING, CDK2_RING = (":LIG@C9", ":LIG@C3"), (":LIG@C3", ":LIG@C6")
JNK1, CDK2 = (("--move", json.dumps({"type": "flip", "bond": bond})) for bond in (JNK1_RING, CDK2_RING))
ROTATION = (
    "--move",
    json.dumps({"type": "rotation", "ligand": ":LIG", "turns": ["uniform", "half", "symmetry"]}),
)
CASES = {
    "divaline": Case("divaline_water", ("--site", ":1-2"), 0.04, 10, (1, 2), umbrella=":1 :2"),
    "jnk1 ligand 1": Case("jnk1_ligand1", JNK1, 0.04, 20, (1, 2), 0.5),
    "jnk1 ligand 2": Case("jnk1_ligand2", JNK1, 0.04, 20, (1, 2), 0.5),
    "cdk2": Case("cdk2_ligand4", CDK2, 0.04, 20, (1, 2), 0.53),
    "toluene": Case("t4l_toluene", ROTATION, 0.04, 20, (1, 2)),
    "val111": Case("t4l_pxylene", ("--site", ":111"), 0.08, 90, (1,), umbrella=":111"),
    "jnk1 ligand 3": Case("jnk1_ligand3", JNK1, 0.08, 90, (1,), 0.63),
}
UMBRELLA = {"windows": 24, "steps": 25_000, "stiffness": "150 kJ/mol", "seed": 1, "progress": False}


def _timed(name, command, output, minutes, error):
    """The answers of a new run, and the rows that every run must pass."""
    shutil.rmtree(output, ignore_errors=True)  # to resume would add to its time
    began = monotonic()
    subprocess.run([sys.executable, *command, "--output", output], check=True)
    taken, summary = (monotonic() - began) / 60, json.loads((output / "summary.json").read_text())
    errors = [each["error"] for each in summary["answers"] if each["error"] is not None]
    return summary["answers"], [
        Row(f"{name}: converged", 1, summary["converged"], 0, lower_bound=True),
        Row(f"{name}: largest error", error + 1e-9, max(errors, default=math.nan), 0, upper_bound=True),
        Row(f"{name}: minutes", 1.05 * minutes, taken, 0, upper_bound=True),
    ]


def _angle(answer):
    return float(answer["state"].removesuffix(" deg"))


def _gap(first, second):
    return np.abs((first - second + 180) % 360 - 180)


def _matched(first, second):
    """Pairs of answers for the same state. Poses are numbered by size in each run, so they pair by rank."""
    for target in dict.fromkeys(each["target"] for each in first):
        ours, theirs = ([each for each in run if each["target"] == target] for run in (first, second))
        if target.startswith("pose"):
            yield from zip(
                *(sorted(run, key=lambda a: -a["population"]) for run in (ours, theirs)), strict=False
            )
        else:
            yield from ((a, min(theirs, key=lambda b, a=a: _gap(_angle(a), _angle(b)))) for a in ours)


def _figures(answer):
    """A state with only a bound counts as half of that, give or take as much."""
    if answer["population"] is None:
        return answer["high"] / 2, answer["high"] / 2
    rare = answer["error"] is None and answer["verdict"] != "not converged"
    return answer["population"], 0.025 if rare else number(answer["error"])


def real_system(data, folder, name):
    case, rows, runs = CASES[name], [], []
    for seed in case.seeds:
        command = ["-m", "ncmcmove", "sample", *_files(data, case.system), *case.given, "--threads", "2"]
        command += ["--error", str(case.error), "--budget", f"{case.minutes} min", "--seed", str(seed)]
        answers, own = _timed(
            f"{name}, seed {seed}", command, folder / f"{name} {seed}", case.minutes, case.error
        )
        runs.append(answers)
        rows += own
        if case.larger_share and answers:
            larger = _figures(max(answers, key=lambda each: each["population"] or 0))
            rows.append(Row(f"{name}, seed {seed}: the larger share", case.larger_share, *larger, 3))
    for ours, theirs in _matched(*runs) if len(runs) == 2 and all(runs) else ():
        (first, error), (second, other) = _figures(ours), _figures(theirs)
        rows.append(
            Row(
                f"{name}: seeds agree, {ours['target']} {ours['state']}",
                first,
                second,
                math.hypot(error, other),
                3,
            )
        )
    for residue, target in zip(
        (case.umbrella or "").split(), dict.fromkeys(a["target"] for a in runs[0]), strict=False
    ):
        pocket = dynamics.IN_SOLVENT if name == "divaline" else dynamics.IN_A_PROTEIN
        model, move = nm.load(*_files(data, case.system)), nm.SidechainMove(residues=residue)
        profile = nm.umbrella_sampling(
            model, move, pocket=pocket, output=folder / f"umbrella {target}", **UMBRELLA
        )
        answers = [each for each in runs[0] if each["target"] == target]
        nearest = np.argmin([_gap(profile.angles, _angle(each)) for each in answers], axis=0)
        for state, answer in enumerate(answers):
            (known, error), (found, own_error) = profile.population(nearest == state), _figures(answer)
            rows.append(
                Row(
                    f"{name}: {target} {answer['state']} by umbrella",
                    known,
                    found,
                    math.hypot(error, own_error),
                    3,
                )
            )
    return rows


def demo(folder):
    return _timed("make demo", [EXAMPLES / "demo.py"], folder / "demo", 5, 0.05)[1]


def plan(data, folder):
    """Names that start with "sample " keep to a budget on the clock, and run one at a time."""
    jobs = {
        "stopping chains": stopping_on_chains,
        "stopping works": stopping_on_works,
        "stopping toy": partial(stopping_on_a_toy, folder),
        "held toy": partial(refitting_pocket, folder),
        "held control": partial(refitting_pocket, folder, control=True),
        "sample demo": partial(demo, folder),
        "sample finds cdk2": partial(finds_the_ring, data, folder, "cdk2_ligand4", CDK2_RING),
        "sample finds jnk1": partial(finds_the_ring, data, folder, "jnk1_ligand1", JNK1_RING),
    }
    return jobs | {f"sample {name}": partial(real_system, data, folder, name) for name in CASES}
