# ncmcmove with its optional parts, which PyPI lacks: `ncmcmove prepare` and the OpenFE host.
#   micromamba create -f environment.yml && micromamba run -n ncmcmove pip install .
name: ncmcmove
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - pip
  - openff-forcefields>=2026.01
  - openff-toolkit
  - openff-nagl
  - openff-nagl-models
  - openmmforcefields
  - pdbfixer
  - rdkit>=2025.3.6
  - openfe
  - pytorch-cpu  # NAGL's; the CUDA build is several gigabytes larger
