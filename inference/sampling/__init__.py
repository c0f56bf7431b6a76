"""`lz.fit`: sample, weigh and check."""
