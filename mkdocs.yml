site_name: ncmcmove
theme: readthedocs
exclude_docs: "*.py"
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
nav:
  - index.md
  - sample.md
  - your-complex.md
  - preparation.md
  - moves.md
  - troubleshooting.md
  - inputs.md
  - running.md
  - gpus.md
  - analysis.md
  - smc.md
  - hosts.md
  - blues.md
  - method.md
  - validation.md
  - performance.md
  - reference.md
  - api.md
  - format.md
  - architecture.md
