system: {topology: ../system.xml, coordinates: ../system.pdb,
  structure: null, box: null}
iterations: 6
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
- {type: rotation, weight: 1.0, alchemical: null, protocol: null, freeze: null, ligand: ':LIG'}
freeze: {radius: 5 angstrom, solvent: frozen, mobile: null, around: null, whole_residues: false,
  follow: false}
engine: auto
seed: 1
threads: null
moves_per_iteration: 3
protocol:
  lambda_steps: 4
  nprop: 1
  nprop_window: 0.3
  sterics:
  - [0.0, 1.0]
  - [1.0, 0.3]
  electrostatics:
  - [0.0, 1.0]
  - [0.6, 0.0]
  - [1.0, 0.0]
  torsions:
  - [0.0, 1.0]
  - [1.0, 1.0]
  softcore_alpha: 0.5
  softcore_a: 1.0
  softcore_b: 1.0
  annihilate_sterics: false
  annihilate_electrostatics: false
  soft_charges: false
  fade_14: false
  timestep: 2 fs
  friction: 5/ps
  cutoff: 0.55 nm
  shadow_work: false
temperature: 300 K
timestep: 2 fs
friction: 1/ps
pressure: 1 bar
restraints: []
minimize: false
equilibration_steps: 0
platform: Reference
platform_properties: {}
progress: true
output: .
md_steps: 10
trajectory:
- {file: trajectory.dcd, atoms: null, interval: null}
- {file: trajectory.xtc, atoms: null, interval: null}
- {file: trajectory.nc, atoms: null, interval: null}
log_interval: null
switch_frames:
  file: switches.dcd
  atoms: null
  frames: [0.0, 1.0]
  every: 1
checkpoint_interval: 0 s
wall_time: null
