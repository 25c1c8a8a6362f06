"""The moves inside other packages' samplers."""
