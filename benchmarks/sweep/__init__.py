"""`make sweep`: lifezoo on generated problems, judged by an oracle that shares no code with it.

`catalogue`, `priors`, `life_priors`, `sampling`, `problems` and `listed` make the problems. `laws`, `likelihood`,
`maximum` and `posterior` are the oracle, and use only NumPy and SciPy. `product` runs lifezoo through its public names.
`methods` lists what is judged, and calls the judges: `judging`, `scores`, `answers`, `repairs`, `promises` and
`suitability`.
"""
