system: {topology: system.xml, coordinates: system.pdb}
moves: {type: torsion, bond: [1, 2]}
pocket: {time: 0.04 ps}
renewal: 40 ps
renewal_for: round_trips
first_lambda: 0.1
lambdas: [0.5, 1]
walkers: 6
conformers: 3
equilibration_steps: 24
repeats: 1
platform: Reference
seed: 1
output: smc
