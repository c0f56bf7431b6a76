"""`make sweep`: lifezoo on generated problems, judged by an oracle that shares no code with it.

`catalogue`, `priors`, `sampling` and `problems` make the problems. `laws`, `likelihood`, `maximum` and `posterior` are
the oracle, and use only NumPy and SciPy. `product` runs lifezoo through its public names, and `judging` compares.
"""
