"""The one likelihood, and its place in a PyMC model."""
