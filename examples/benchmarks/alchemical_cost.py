"""An attempt's cost and its correction in an alchemical System, beside the plain one.

`toluene` is decoupled from T4 lysozyme by openmmtools. `hybrid` is OpenFE's, from anisole to styrene in T4
lysozyme. It needs OpenFE, unless `--saved` names a file that an earlier run has written.
"""

import json
import logging
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import openmm
from openmm import unit

import ncmcmove as nm
from ncmcmove.chemistry.packing import pack_topology, unpack_topology

CPU = openmm.Platform.getPlatformByName("CPU")


def toluene(options):
    from openmmtools import alchemy

    logging.getLogger("openmmtools").setLevel(logging.ERROR)
    plain, move = common.load("toluene", options.data)
    atoms = nm.Structure(plain.topology, plain.system).select(":LIG").tolist()
    # The long-range correction is a constant at a fixed volume, and takes seconds at each new lambda.
    factory = alchemy.AbsoluteAlchemicalFactory(disable_alchemical_dispersion_correction=True)
    system = factory.create_alchemical_system(plain.system, alchemy.AlchemicalRegion(atoms))
    states = {
        f"sterics 0.5, charges {charges}": {"lambda_sterics": 0.5, "lambda_electrostatics": charges}
        for charges in (0, 0.5)
    }
    return plain, nm.Model(plain.topology, system, plain.positions), states, move


def build_hybrid(folder):
    """Minimised halfway, where both ligands' atoms have their full size."""
    import openfe
    from openfe.protocols.openmm_rfe._rfe_utils.lambdaprotocol import LambdaProtocol
    from openff.units import unit as off
    from rdkit import Chem

    from ncmcmove.hosts.openfe import NCMCRelativeProtocol

    molecules = Chem.SDMolSupplier(str(folder / "benzene_modifications.sdf"), removeHs=False)
    named = {each.GetProp("_Name"): openfe.SmallMoleculeComponent(each) for each in molecules}
    ligands = named["anisole"], named["styrene"]
    protein = openfe.ProteinComponent.from_pdb_file(str(folder / "181l_only.pdb"))
    rest = {"protein": protein, "solvent": openfe.SolventComponent()}
    settings = NCMCRelativeProtocol.default_settings()
    settings.solvation_settings.solvent_padding = 1 * off.nanometer
    dag = NCMCRelativeProtocol(settings).create(
        stateA=openfe.ChemicalSystem(rest | {"ligand": ligands[0]}),
        stateB=openfe.ChemicalSystem(rest | {"ligand": ligands[1]}),
        mapping=openfe.LigandAtomMapping(*ligands, {k: k for k in range(5, 16)}),  # the rings
    )
    with tempfile.TemporaryDirectory() as name:
        made = dag.protocol_units[0].run(dry=True, scratch_basepath=Path(name), shared_basepath=Path(name))
    print("Found:", ", ".join(made["ncmc_labels"]), flush=True)
    factory, functions = made["hybrid_factory"], LambdaProtocol().functions
    states = {f"lambda {at}": {name: f(at) for name, f in functions.items()} for at in (0.5, 0.25, 0.8)}
    context = context_for(made["hybrid_system"], made["hybrid_positions"], states.pop("lambda 0.5"))
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=20)
    return {
        "systems": [openmm.XmlSerializer.serialize(s) for s in (factory._old_system, made["hybrid_system"])],
        "topologies": [pack_topology(factory._old_topology), made["ncmc_topology"]],
        "positions": context.getState(getPositions=True).getPositions(asNumpy=True)._value.tolist(),
        "states": states,
    }


def hybrid(options):
    if options.saved and options.saved.exists():
        built = json.loads(options.saved.read_text())
    else:
        built = build_hybrid(options.data / "unprepared")
        if options.saved:
            options.saved.write_text(json.dumps(built))
    x, models = np.array(built["positions"]), []
    for topology, xml in zip(built["topologies"], built["systems"], strict=True):
        system = openmm.XmlSerializer.deserialize(xml)
        # The second ligand's own atoms come last.
        models.append(
            nm.Model(unpack_topology(topology), system, x[: system.getNumParticles()] * unit.nanometer)
        )
    structure = nm.Structure(models[1].topology, models[1].system)
    bond = structure.select_one(":LIG@C10"), structure.select_one(":LIG@O3")  # turns the vanishing methoxy
    return *models, built["states"], nm.TorsionMove(bond=bond)


def context_for(system, positions, parameters):
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), CPU)
    for name, value in parameters.items():
        context.setParameter(name, value)
    context.setPositions(positions)
    context.applyConstraints(1e-6)
    return context


def timed(work, count):
    """CPU milliseconds for each of the records that `work` makes, and their corrections."""
    began = time.process_time()
    corrections = np.array([each.correction for each in work(count)])
    return 1e3 * (time.process_time() - began) / count, corrections[np.isfinite(corrections)]


def measure(model, move, states, options):
    context, pocket = context_for(model.system, model.positions, {}), nm.Pocket(time="1 ps")
    kelvin = dict(context.getParameters()).get(openmm.MonteCarloBarostat.Temperature(), 300)
    provider = common.provider(model, move, threads=1, pocket=pocket, temperature=f"{kelvin} K")

    def stretches(count):
        return [provider.stretch(context) for _ in range(count)]

    def attempts(count):
        return provider.attempt_many(context, count)

    for name, parameters in states.items():
        for parameter, value in parameters.items():
            context.setParameter(parameter, value)
        provider.shortcut.fixed_forces = True
        stretches(1), attempts(2)  # which read the terms, and load the kernels
        costs = [timed(stretches, options.stretches), timed(attempts, options.attempts)]
        assert provider.shortcut.serves(context) and provider.repertoire.kinds[0].engine.name == "local"
        provider.shortcut.fixed_forces = False
        costs.append(timed(attempts, options.attempts // 3))
        for what, (cost, found) in zip(("stretch", "attempt", "attempt, U by Context"), costs, strict=True):
            spread = f"{found.mean():6.2f} {found.std(ddof=1):5.2f}" if len(found) > 1 else ""
            print(f"{name:26} {what:22} {cost:7.1f} {len(found):4} {spread}", flush=True)


def main():
    arguments = common.parser(__doc__)
    arguments.add_argument("system", choices=["toluene", "hybrid"])
    arguments.add_argument("--attempts", type=int, default=60)
    arguments.add_argument("--stretches", type=int, default=4)
    arguments.add_argument("--saved", type=Path, help="keeps the hybrid between runs")
    options = arguments.parse_args()
    plain, alchemical, states, move = {"toluene": toluene, "hybrid": hybrid}[options.system](options)
    if options.attempts:
        print(f"{plain.system.getNumParticles()} atoms. CPU ms; corrections: count, mean and SD in kT")
        measure(alchemical, move, states, options)
        measure(plain, move, {"plain": {}}, options)


if __name__ == "__main__":
    main()
