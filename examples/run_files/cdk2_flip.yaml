# Flips of the fluorophenyl ring of a CDK2 inhibitor, in explicit water.
system:
  topology: data/cdk2_ligand4/system.prmtop.gz
  coordinates: data/cdk2_ligand4/system.rst7.gz
temperature: 300 K
moves:
  - {type: flip, bond: [":LIG@C3", ":LIG@C6"]}   # the second atom's side turns
freeze: {radius: 5 angstrom}
md_steps: 1000
iterations: 100
seed: 1
output: runs/cdk2_flip
