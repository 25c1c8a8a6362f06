system: {topology: system.xml, coordinates: system.pdb}
moves: {type: torsion, bond: [1, 2]}
walkers: 6
conformers: 3
md_steps: 5
most_rounds: 1
equilibration_steps: 24
platform: Reference
seed: 1
output: smc
