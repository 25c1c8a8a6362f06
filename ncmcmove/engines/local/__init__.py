"""The compiled engine, which computes forces on the mobile atoms only."""
