moves:
- type: sidechain
  weight: 1.0
  alchemical: null
  protocol: null
  freeze: null
  residues: residue 6
  ligand: null
  within: 4 angstrom
  biased: true
  chis: [1]
  wells: null
  well_width: null
  jitter: 0 degrees
freeze: {radius: 5 angstrom, solvent: frozen, mobile: null, around: null, whole_residues: false,
  follow: false}
engine: auto
seed: 1
threads: null
moves_per_iteration: 1
protocol:
  lambda_steps: 2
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
pressure: null
restraints: []
minimize: 5
equilibration_steps: 0
platform: Reference
platform_properties: {}
progress: false
output: .
md_steps: 1
warmup: 0
trajectory:
- {file: trajectory.dcd, atoms: null, interval: null}
log_interval: null
switch_frames: null
checkpoint_interval: 2 s
wall_time: null
