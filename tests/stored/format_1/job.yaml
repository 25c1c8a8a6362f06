# This run was stored in format 1. Never write it again: later releases must open it as it is.
system: {topology: system.xml, coordinates: system.pdb}
moves:
  - {type: torsion, bond: [1, 2]}
  - {type: rotation, ligand: ":LIG"}
protocol: {lambda_steps: 4}
md_steps: 10
moves_per_iteration: 3
pressure: 1 bar
trajectory: [dcd, xtc, nc]
switch_frames: 2
checkpoint_interval: 0 s
platform: Reference
iterations: 6
seed: 1
output: run
