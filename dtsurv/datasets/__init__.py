"""Real data sets: two ship with dtsurv, and nine are fetched from the R package DTDA."""

from ._load import load, names

__all__ = ["load", "names"]
