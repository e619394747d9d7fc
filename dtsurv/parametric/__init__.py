"""Distributions of the time, and their likelihood. Import them from `dtsurv`."""
