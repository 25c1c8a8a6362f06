# The same ring by pocket dynamics, in 20 minutes on two cores. Its populations hold for the input's protein beyond the
# pocket, and differ from the published ones: see docs/validation.md.
system:
  topology: data/cdk2_ligand4/system.prmtop.gz
  coordinates: data/cdk2_ligand4/system.rst7.gz
temperature: 300 K
moves:
  - {type: flip, bond: [":LIG@C3", ":LIG@C6"]}
protocol: {lambda_steps: 400}
moves_per_iteration: 12
pocket: {radius: 9 angstrom, time: 10 ps}
md_steps: 0
replicas: 2
iterations: 2000      # more than fit, so the clock ends the run
wall_time: 19 min
trajectory: {file: trajectory.xtc, atoms: "not water"}
checkpoint_interval: 30 s
seed: 1
output: runs/cdk2_pocket
