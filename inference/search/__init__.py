"""The peaks of a likelihood or a posterior, and the mass around them."""
