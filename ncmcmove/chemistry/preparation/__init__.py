"""From a crystal structure and a posed ligand to a solvated, parametrised Model.

`assembly.py` holds the order of the steps. Only `parameters.py` needs the OpenFF packages.
"""
