"""Simulation designs of the literature, for the tests and benchmarks. Nothing here is public."""
