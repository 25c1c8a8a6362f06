system: {topology: ../system.xml, coordinates: ../system.pdb,
  structure: null, box: null}
moves:
- type: torsion
  weight: 1.0
  alchemical: null
  protocol: null
  freeze: null
  bond: [1, 2]
  ligand: null
  smiles: null
  sdf: null
freeze: {radius: 5 angstrom, solvent: frozen, mobile: null, around: null, whole_residues: false,
  follow: false}
engine: auto
seed: 1
threads: null
temperature: 298 K
timestep: 2 fs
friction: 1/ps
pressure: null
restraints: []
minimize: true
equilibration_steps: 24
platform: Reference
platform_properties: {}
progress: true
output: .
ramp: true
pocket: {radius: 7 angstrom, time: 0.04 ps, around: null, timestep: null, substeps: 1,
  friction: null, hydrogen_mass: 3 dalton, cutoff: null, wide: null}
first_lambda: 0.1
renewal: 40 ps
renewal_for: round_trips
snapshots: null
walkers: 6
conformers: 3
protocol: split
scale_torsions: true
faded_terms: all
softcore_alpha: 0.2
overlap: 0.2
lambdas: [0.5, 1.0]
md_steps: 500
correlation: 0.5
most_rounds: 1
final_steps: 0
repeats: 1
