# Rotamers of Val111 beside p-xylene in T4 lysozyme L99A, in explicit water.
system:
  topology: data/t4l_pxylene/system.top
  coordinates: data/t4l_pxylene/equilibrated.gro
temperature: 300 K
moves:
  - {type: sidechain, residues: ":111"}
protocol: {lambda_steps: 500, sterics: [1, 0.45], electrostatics: [1, 1], friction: 2/ps}
freeze: {radius: 3 angstrom, whole_residues: true}
md_steps: 1000
iterations: 100
seed: 1
output: runs/t4l_pxylene_val111
