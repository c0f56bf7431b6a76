"""The log-density as machine code, and nutpie's low-level interface, which calls it."""
