"""The same JNK1 site in its own box and in one ten times larger: a switch, set-up and memory."""

import time
import tracemalloc

import common
import numpy as np
import openmm
from openmm import app, unit

import ncmcmove as nm
from ncmcmove.ncmc.binding import bind

COPIES = 5, 2, 1


def tiled(model: nm.Model) -> nm.Model:
    """Copies of an Amber System, side by side."""
    box, x = np.array(model.box._value), np.array(model.positions._value)
    shifts, count = [np.array(cell) @ box for cell in np.ndindex(COPIES)], len(x)
    system, topology = openmm.System(), app.Topology()
    system.setDefaultPeriodicBoxVectors(*box * np.array(COPIES)[:, None])
    starts = range(0, count * len(shifts), count)

    def repeat(source: object, target: object, term: str, atoms: int, plural: str = "") -> None:
        rows = [
            getattr(source, f"get{term}Parameters")(k)
            for k in range(getattr(source, f"getNum{plural or term + 's'}")())
        ]
        rows = [[getattr(value, "_value", value) for value in row] for row in rows]
        for start in starts:
            for row in rows:
                getattr(target, f"add{term}")(*(atom + start for atom in row[:atoms]), *row[atoms:])

    masses = [model.system.getParticleMass(atom)._value for atom in range(count)]
    for _ in starts:
        atoms = {}
        for chain in model.topology.chains():
            new_chain = topology.addChain()
            for residue in chain.residues():
                new_residue = topology.addResidue(residue.name, new_chain)
                atoms |= {a: topology.addAtom(a.name, a.element, new_residue) for a in residue.atoms()}
        for first, second in model.topology.bonds():
            topology.addBond(atoms[first], atoms[second])
        for mass in masses:
            system.addParticle(mass)
    repeat(model.system, system, "Constraint", 2)
    terms = {
        openmm.HarmonicBondForce: [("Bond", 2)],
        openmm.HarmonicAngleForce: [("Angle", 3)],
        openmm.PeriodicTorsionForce: [("Torsion", 4)],
        openmm.NonbondedForce: [("Particle", 0), ("Exception", 2)],
    }
    for force in model.system.getForces():
        if type(force) in terms:
            system.addForce(larger := type(force)())
            for term in terms[type(force)]:
                repeat(force, larger, *term)
            if isinstance(force, openmm.NonbondedForce):
                larger.setNonbondedMethod(force.getNonbondedMethod())
                larger.setCutoffDistance(force.getCutoffDistance())
    return nm.Model(topology, system, np.vstack([x + shift for shift in shifts]) * unit.nanometer)


class Prepared:
    """A switch on its site, with no Context: the true energy is the host's cost."""

    def __init__(self, model: nm.Model) -> None:
        began, move = time.perf_counter(), nm.FlipMove(bond=(5954, 5950))
        provider = common.provider(model, move, engine="local")
        structure = provider.structure
        self.x, self.box = structure.positions, structure.box
        self.switch = bind([move], structure, nm.Protocol(), nm.Freeze())[0].switch(structure)
        self.engine = provider.repertoire.engines.choose(self.switch.alchemy, "CPU", {})[0]
        self.place()
        self.once = time.perf_counter() - began

    def place(self) -> None:
        self.engine.forget()
        alchemy = self.switch.alchemy
        self.site = self.engine.site(alchemy, alchemy.chooser.fixed, self.x, self.box)

    def switches(self) -> None:
        for seed in range(50):
            self.switch.run(self.site, self.x, self.box, 2.494, np.random.default_rng(seed))


def main() -> None:
    small = common.load("jnk1", common.parser(__doc__).parse_args().data)[0]
    large = tiled(small)
    Prepared(small).switches()  # compiles
    sites, peaks = [Prepared(small), Prepared(large)], []
    print(f"{len(large.positions)} atoms over {len(small.positions)}:")
    for name, work in ("a switch", Prepared.switches), ("set-up after each stretch of MD", Prepared.place):
        rounds = [
            [common.seconds(lambda site=site, work=work: work(site)) for site in sites] for _ in range(6)
        ]
        print(f"  {name}: {common.with_error([big / little for little, big in rounds[1:]])}")
    print(f"  set-up, once: {sites[1].once / sites[0].once:.1f}")
    for model in small, large:
        tracemalloc.start()
        Prepared(model)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    print(f"  peak memory of the set-up: {peaks[1] / peaks[0]:.1f}")


if __name__ == "__main__":
    main()
