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
snapshots: null
walkers: 6
conformers: 3
protocol: split
scale_torsions: true
softcore_alpha: 0.5
overlap: 0.2
lambdas: null
md_steps: 5
correlation: 0.1
most_rounds: 1
final_steps: 0
repeats: 1
