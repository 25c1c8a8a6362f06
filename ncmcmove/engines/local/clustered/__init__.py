"""The kernel for many mobile atoms: cluster pairs within a cutoff, and a mesh for the smooth rest."""
