# What `ncmcmove sample` chose. Edit it if you like, and run it with `ncmcmove run plan.yaml`.
# `sample` itself never reads this file.
system: {topology: steps/system.xml, structure: steps/system.pdb}
temperature: 300 K
moves:
- type: torsion
  weight: 2.0
  protocol: {lambda_steps: 500, timestep: 4 fs, hydrogen_mass: 3 dalton}
  freeze: {}
  bond: [1, 2]
moves_per_iteration: 2
pocket: {radius: 6 angstrom, time: 4 ps}
md_steps: 57
replicas: 3
starts: [steps/start-1.rst7, steps/start-2.rst7, steps/start-3.rst7]
iterations: 500
seed: 1
