"""Pocket dynamics against whole-box MD in OpenMM and GROMACS, on one thread each.

They take turns in rounds, since a shared machine's speed drifts.
"""

import os

os.environ["OPENMM_CPU_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tracemalloc
from functools import partial

import numpy as np
from common import SITES, load, md_context, md_step, parser, provider, seconds, with_error
from gromacs import MISSING, gromacs_step

import ncmcmove as nm

KT = 0.00831446 * 300
ROUNDS = 6
MD_STEPS = 4  # before each stretch


def stretcher(model, move, context, radius):
    """A function that times one stretch, giving its atoms and the seconds of an atom's step; and the MB."""
    frame = np.array(model.positions._value), np.array(model.box._value), KT, np.random.default_rng(1)
    moves = provider(model, move, pocket=nm.Pocket(radius=f"{radius} angstrom", time="2 ps"))
    moves.prepare(context)
    switch, engine, *_ = moves.repertoire.stretching

    def stretch():
        ends = []
        took = seconds(lambda: ends.append(switch.run(switch.place(engine, *frame), *frame)))
        return len(ends[0].atoms), took / len(ends[0].atoms) / switch.alchemy.protocol.steps

    stretch()  # which may compile
    engine.release(switch.alchemy)
    tracemalloc.start()  # it sees NumPy's arrays, and the kernels allocate nothing
    with moves.shortcut.while_unchanged():
        moves.shortcut.note_forces(context)
        moves.stretch(context)
    memory = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return stretch, memory


def cost_of_an_atom(data):
    model, move = load("val111", data)
    atoms, context = model.topology.getNumAtoms(), md_context(model)
    pockets = [stretcher(model, move, context, radius) for radius in (7.5, 10.5, 14, 20, 26)]
    files, gromacs, ours = [data / file for file in SITES["val111"][0]], [], []
    for _ in range(ROUNDS):
        gromacs.append(gromacs_step(*files) or (np.nan, None))
        ours.append([stretch() for stretch, _ in pockets])
    theirs, build = np.array([each for each, _ in gromacs]) / atoms, gromacs[0][1]
    print(f"GROMACS {build}: {1e6 * theirs.mean():.2f} microseconds an atom and step" if build else MISSING)
    print(f"OpenMM: {1e6 * md_step(context) / atoms:.2f}")
    print("Ours, with set-up:\n atoms  microseconds   over GROMACS  MB")
    for (counts, each), (_, memory) in zip(np.transpose(ours, (1, 2, 0)), pockets, strict=True):
        ratio = with_error(each / theirs)
        print(f"{counts.mean():6.0f}  {1e6 * each.mean():12.2f}  {ratio}  {memory:.0f}", flush=True)


def time_kept(data, stretches):
    print("The default pocket in a Sampler:")
    print("site      atoms  kept  longest loss  SD (kT)  ns a day  over OpenMM")
    for site in SITES:
        model, move = load(site, data)
        options = {"md_steps": 0, "moves_per_iteration": 0, "platform": "CPU", "progress": False}
        sampler, context = nm.Sampler(model, move, pocket=nm.Pocket(), seed=1, **options), md_context(model)
        steps, stretch = [], sampler.provider.stretch

        def in_turns(own, steps=steps, stretch=stretch, context=context):
            steps.append(md_step(context, MD_STEPS))
            return stretch(own)

        sampler.provider.stretch = in_turns
        took, tally = seconds(partial(sampler.run, stretches)), sampler.stretch_tally
        speed = tally.time / (took - MD_STEPS * sum(steps))
        atoms, corrections = np.transpose([(each.atoms, each.correction) for each in tally.stretches])
        print(
            f"{site:8}  {atoms.mean():5.0f}  {tally.kept / stretches:4.0%}  {tally.longest_run:12}  "
            f"{np.nanstd(corrections, ddof=1):7.2f}  "
            f"{speed * 86.4:8.0f}  {speed * np.mean(steps) / 0.002:11.0f}",
            flush=True,
        )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--stretches", type=int, default=40)
    options = arguments.parse_args()
    cost_of_an_atom(options.data)
    if options.stretches:
        time_kept(options.data, options.stretches)
