"""Plots from plain values. Private: call the ``plot`` methods of results."""
