# Flips of the phenyl ring of a JNK1 inhibitor, in explicit water.
system:
  topology: data/jnk1_ligand1/system.prmtop.gz
  coordinates: data/jnk1_ligand1/system.rst7.gz
temperature: 300 K
moves:
  - {type: flip, bond: [":LIG@C9", ":LIG@C3"]}   # the second atom's side turns
freeze: {radius: 5 angstrom}
md_steps: 1000
iterations: 100
seed: 1
output: runs/jnk1_flip
