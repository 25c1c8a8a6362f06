"""Pocket dynamics against whole-box MD in OpenMM and GROMACS, on one thread each."""

import os

os.environ["OPENMM_CPU_THREADS"] = os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import tracemalloc
from functools import partial

import numpy as np
from common import SITES, load, md_context, md_step, parser, provider, seconds
from gromacs import MISSING, gromacs_step

import ncmcmove as nm

KT = 0.00831446 * 300


def cost_of_an_atom(data):
    model, move = load("val111", data)
    atoms, context = model.topology.getNumAtoms(), md_context(model)
    gromacs = gromacs_step(*(data / file for file in SITES["val111"][0]))
    print(
        MISSING if gromacs is None else f"GROMACS: {1e6 * gromacs / atoms:.2f} microseconds an atom and step"
    )
    print(f"OpenMM: {1e6 * md_step(context) / atoms:.2f}")
    print("Ours, with set-up:\n atoms  microseconds  over GROMACS  MB")
    frame = np.array(model.positions._value), np.array(model.box._value), KT, np.random.default_rng(1)
    for radius in 7.5, 10.5, 14, 20, 26:
        moves = provider(model, move, pocket=nm.Pocket(radius=f"{radius} angstrom", time="2 ps"))
        moves.prepare(context)
        switch, engine, *_ = moves.repertoire.stretching
        counts = []

        def stretch(switch=switch, engine=engine, counts=counts):
            counts.append(len(switch.run(switch.place(engine, *frame), *frame).atoms))

        stretch()  # which may compile
        engine.release(switch.alchemy)
        tracemalloc.start()  # it sees NumPy's arrays, and the kernels allocate nothing
        with moves.shortcut.while_unchanged():
            moves.shortcut.note_forces(context)
            moves.stretch(context)
        memory = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        counts.clear()
        each = np.median(np.divide([seconds(stretch) for _ in range(5)], counts))
        each /= switch.alchemy.protocol.steps
        ratio = each * atoms / (gromacs or np.nan)
        print(f"{np.mean(counts):6.0f}  {1e6 * each:12.2f}  {ratio:12.2f}  {memory:.0f}", flush=True)


def time_kept(data, stretches):
    print("The default pocket in a Sampler:")
    print("site      atoms  kept  longest loss  SD (kT)  ns a day  over OpenMM")
    for site in SITES:
        model, move = load(site, data)
        whole_box = 0.002 / md_step(md_context(model))
        options = {"md_steps": 0, "moves_per_iteration": 0, "platform": "CPU", "progress": False}
        sampler = nm.Sampler(model, move, pocket=nm.Pocket(), seed=1, **options)
        speed = 1 / seconds(partial(sampler.run, stretches))
        tally = sampler.stretch_tally
        speed *= tally.time
        atoms, corrections = np.transpose([(each.atoms, each.correction) for each in tally.stretches])
        print(
            f"{site:8}  {atoms.mean():5.0f}  {tally.kept / stretches:4.0%}  {tally.longest_run:12}  "
            f"{np.nanstd(corrections, ddof=1):7.2f}  "
            f"{speed * 86.4:8.0f}  {speed / whole_box:11.0f}",
            flush=True,
        )


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--stretches", type=int, default=30)
    options = arguments.parse_args()
    cost_of_an_atom(options.data)
    if options.stretches:
        time_kept(options.data, options.stretches)
