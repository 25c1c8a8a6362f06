"""The long checks behind `make validate`."""
