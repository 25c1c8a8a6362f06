system: {topology: system.xml, coordinates: system.pdb}
moves: {type: torsion, bond: [1, 2]}
pocket: {time: 0.04 ps}
renewal: 10 ps
lambdas: [0.5, 1]
walkers: 6
snapshots: 2
conformers: 3
equilibration_steps: 24
repeats: 1
platform: Reference
seed: 1
output: smc
