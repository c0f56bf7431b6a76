"""Most of the tests' time goes to building graphs, which these two settings make cheaper."""

import gc

import pytensor

pytensor.config.traceback__limit = 0
gc.set_threshold(50_000)
