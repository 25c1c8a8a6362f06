# Rigid rotations of toluene in the cavity of T4 lysozyme L99A, in explicit water.
system:
  topology: data/t4l_toluene/system.prmtop.gz
  coordinates: data/t4l_toluene/system.rst7.gz
temperature: 300 K
moves:
  - {type: rotation, ligand: ":LIG", turns: [uniform, half, symmetry]}
freeze: {radius: 5 angstrom}
md_steps: 1000
iterations: 100
seed: 1
output: runs/t4l_toluene_rotation
