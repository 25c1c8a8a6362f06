# What `ncmcmove sample` chose. Edit it if you like, and run it with `ncmcmove run plan.yaml`.
# `sample` itself never reads this file.
system: {topology: steps/system.xml, structure: steps/system.pdb}
temperature: 300 K
moves:
- type: flip
  weight: 4.0
  protocol: {lambda_steps: 4}
  freeze: {radius: 3 angstrom, whole_residues: true}
  bond: [1, 2]
moves_per_iteration: 4
pocket: {radius: 6 angstrom, time: 4 ps, substeps: 3}
md_steps: 0
replicas: 2
starts: [steps/start-1.rst7, steps/start-2.rst7]
iterations: 500
seed: 1
