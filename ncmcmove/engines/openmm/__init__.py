"""The engine that switches the whole System, on any OpenMM platform."""
