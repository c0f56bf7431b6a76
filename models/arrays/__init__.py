"""A family's formulas on NumPy arrays, with nothing to compile."""
