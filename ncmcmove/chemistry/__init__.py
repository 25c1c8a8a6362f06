"""What the molecules are: input files, bonds, selections, rotors and rotamers."""
