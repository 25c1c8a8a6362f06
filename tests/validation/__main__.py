"""The long statistical checks behind `make validate`. Stop it at any time: finished checks are kept."""

import argparse
import hashlib
import os
import re
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from rich.console import Console
from rich.table import Table

import ncmcmove as nm

from validation import (
    checks,
    coverage_checks,
    example_checks,
    late_smc_checks,
    odds_checks,
    pocket_checks,
    pocket_protein_checks,
    published_smc_checks,
    published_table,
    real_checks,
    real_sample_checks,
    results,
    sample_checks,
    smc_checks,
    water_and_valala_checks,
)

ENGINES = "local", "openmm"
# These keep to a budget on the clock or use both cores, so each has the machine to itself.
# A comparison goes with them, and so comes after both of its sides.
ALONE = "^(pocket cdk2|sample |smc paper|water mup)| beside "


def plan(data, folder):
    jobs = {
        "coverage 400": coverage_checks.coverage,
        "coverage 2000": partial(coverage_checks.coverage, 500, 2),
        "coverage drifting": coverage_checks.drifting_pocket,
        "coverage side chains": coverage_checks.slow_side_chains,
    }
    jobs["butene"] = partial(real_checks.butene, data, folder)
    for name in "Amber", "GROMACS", "CHARMM36", "TIP4P-Ew":
        jobs[f"correction {name}"] = partial(real_checks.correction_spread, name, data)
    for engine in ENGINES:
        jobs[f"crooks {engine}"] = partial(checks.crooks_and_bar, engine, 3000)
        jobs[f"solvent {engine}"] = partial(checks.solvent_density, engine, 1200)
    jobs["solvent control"] = partial(checks.solvent_density, "local", 1200, hard_radius=True)
    for name, turn, engine, starts in (
        ("flip", odds_checks.FLIP, "local", 12_000),
        ("implicit flip", odds_checks.IMPLICIT_FLIP, "openmm", 6000),
        ("chi", odds_checks.CHI, "openmm", 1500),
        ("spared chi", odds_checks.SPARED_CHI, "local", 3000),
    ):
        odds = partial(odds_checks.against_exact_odds, turn)
        jobs[f"{name} odds"] = partial(odds, engine, starts)
        # The openmm engine has next to no correction to leave out.
        jobs[f"{name} odds control"] = partial(odds, "local", 400, control=True)
    jobs["pocket butene"] = partial(pocket_checks.butene, data, folder)
    jobs["pocket valine"] = partial(pocket_protein_checks.valine_against_whole_box, data, folder)
    jobs["pocket cdk2"] = partial(pocket_protein_checks.cdk2_run_file, data, folder)
    for fault in smc_checks.FAULTS:
        for method in "ramps", "steps":
            job = partial(smc_checks.mobile_solvent, 200, 16, fault, ramp=method == "ramps")
            jobs[f"smc solvent by {method} {fault}".strip()] = job
    for name, share in published_smc_checks.SHARES.items():
        jobs[f"smc paper {name}"] = partial(published_smc_checks.published_share, name, data, folder, *share)
    for name, seed in ("late", 1), ("late, seed 2", 2):
        jobs[f"smc paper difluoroaniline, {name}"] = partial(
            late_smc_checks.difluoroaniline, data, folder, seed
        )
    jobs["smc paper val111"] = partial(published_smc_checks.valine, data, folder)
    jobs["smc paper tgf_beta"] = partial(published_smc_checks.honest_verdict, data, folder)
    jobs["water mup"] = partial(water_and_valala_checks.mup, data)
    jobs["water bpti"] = partial(water_and_valala_checks.bpti, data, folder)
    for barrier in "normal", "raised":
        both = chains, umbrella = f"valala {barrier}", f"valala {barrier}, umbrella"
        jobs[chains] = partial(water_and_valala_checks.valala, barrier, folder)
        jobs[umbrella] = partial(water_and_valala_checks.valala_umbrella, barrier, folder)
        jobs[f"{umbrella}, beside the chains"] = partial(real_sample_checks.agree, *both)
    for ensemble in checks.ENSEMBLES:
        # In implicit solvent the ligand roams for longer, so honest errors need longer batches.
        iterations, reference = (48_000, 96_000) if ensemble == "implicit" else (12_000, 36_000)
        for engine in ENGINES:
            for moves in checks.MOVE_SETS:
                job = partial(checks.known_distribution, engine, ensemble, moves, iterations, reference)
                jobs[f"distribution {ensemble} {engine} {moves}"] = job
    for command, (check, *expected) in example_checks.CHECKS.items():
        jobs[f"example {command.replace('/', ' ')}"] = partial(check, command, data, folder, *expected)
    by_smc = {name: partial(late_smc_checks.ring, data, folder, name) for name in late_smc_checks.RINGS}
    jobs |= sample_checks.plan(folder) | real_sample_checks.plan(data, folder, by_smc)
    for name in "val111", "ptp1b":
        both = f"smc paper {name}", f"sample {name}, seed 1"
        jobs[f"smc paper {name} beside sample"] = partial(real_sample_checks.agree, *both)
    for name in "smc paper difluoroaniline, late", "smc paper difluoroaniline, late, seed 2":
        jobs[f"{name} beside sample"] = partial(real_sample_checks.agree, name, "sample difluoroaniline")
    return jobs


def code_version():
    files = [*Path(nm.__file__).parent.rglob("*.py"), *Path(__file__).parent.glob("*.py")]
    files += Path(__file__).parents[1].glob("helpers/*.py")
    files += example_checks.EXAMPLES.rglob("*.py")
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:12]


def show(rows):
    table = Table("Check", "Expected", "Result", "Standard error", "Would catch", "Verdict")
    for row in rows:
        verdict = "FAIL" if not row.passed else "control caught" if row.control else "pass"
        expected = f"{'< ' * row.upper_bound}{'>= ' * row.lower_bound}{row.expected:.3f}"
        caught = "" if row.smallest_caught is None else f"{row.smallest_caught:.3f}"
        table.add_row(row.name, expected, f"{row.result:.3f}", f"{row.error:.3f}", caught, verdict)
    Console(width=160).print(table)


def run(jobs, workers, code):
    """In order, as far as the workers allow. Returns the names of those that crashed."""
    crashed = []
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        running = {pool.submit(results.run_and_store, name, job, code): name for name, job in jobs.items()}
        for future in as_completed(running):
            if isinstance(error := future.exception(), results.NotRun):
                print(f"Not run: {running[future]}, since {error}.", flush=True)
            elif error:
                traceback.print_exception(error)
                crashed.append(running[future])
            else:
                print("Finished:", running[future], flush=True)
    return crashed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=os.environ.get("NCMCMOVE_DATA"))
    parser.add_argument("--only", default="", help="run the checks whose names match this pattern")
    parser.add_argument("--keep", action="store_true", help="also keep the results that other code gave")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    os.environ.setdefault("OPENMM_CPU_THREADS", "1")
    code = code_version()
    (folder := Path(".validate") / code).mkdir(parents=True, exist_ok=True)

    def is_done(name):
        return (found := results.read(name)) is not None and (options.keep or found.code == code)

    everything = plan(options.data, folder)
    jobs = {name: job for name, job in everything.items() if re.search(options.only, name)}
    # A comparison takes no time, and either of its runs may be new.
    left = {name: job for name, job in jobs.items() if not is_done(name) or " beside " in name}
    skipped = [
        name for name, job in left.items() if options.data is None and None in getattr(job, "args", ())
    ]
    crashed = []
    for alone, workers in (False, options.workers), (True, 1):
        chosen = [name for name in left if name not in skipped and bool(re.search(ALONE, name)) == alone]
        crashed += run({name: left[name] for name in chosen}, workers, code)
    published_table.rewrite(everything)

    rows = [row for name in jobs if is_done(name) for row in results.read(name).rows]
    show(rows)
    if skipped:
        print(f"Not run, since NCMCMOVE_DATA is not set: {', '.join(skipped)}.")
    failed = sum(not row.passed for row in rows)
    print(
        f"{len(rows) - failed} passed, {failed} failed" + f"; crashed: {', '.join(crashed)}" * bool(crashed)
    )
    return 1 if failed or crashed or not rows else 0


if __name__ == "__main__":
    sys.exit(main())
