moves:
- type: flip
  weight: 4.0
  alchemical: null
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
    soft_charges: true
    fade_14: false
    timestep: 2 fs
    substeps: 1
    hydrogen_mass: null
    friction: 5/ps
    cutoff: 0.55 nm
    shadow_work: false
  freeze: {radius: 3 angstrom, solvent: frozen, mobile: null, around: null, whole_residues: true,
    follow: false}
  bond: [1, 2]
  ligand: null
  smiles: null
  sdf: null
  spread: 20 degrees
  fade_ring: null
freeze: {radius: 5 angstrom, solvent: frozen, mobile: null, around: null, whole_residues: false,
  follow: false}
engine: auto
seed: 2513014897497911553
threads: 1
moves_per_iteration: 4
protocol:
  lambda_steps: 1000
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
  soft_charges: true
  fade_14: false
  timestep: 2 fs
  substeps: 1
  hydrogen_mass: null
  friction: 5/ps
  cutoff: 0.55 nm
  shadow_work: false
temperature: 300 K
timestep: 2 fs
friction: 1/ps
pressure: null
restraints: []
minimize: false
equilibration_steps: 0
platform: Reference
platform_properties: {}
progress: false
output: .
md_steps: 0
pocket: {radius: 6 angstrom, time: 4 ps, around: null, timestep: null, substeps: 3,
  friction: null, hydrogen_mass: 3 dalton, cutoff: null, wide: null}
warmup: 0
trajectory:
- {file: trajectory.dcd, atoms: null, interval: null}
log_interval: null
switch_frames: null
checkpoint_interval: 2 s
wall_time: null
