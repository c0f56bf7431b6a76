"""What a parameter of a zoo model takes: a prior, a number, a function or a formula."""
