"""Hypothesis tests, one a file. Import them from `dtsurv`."""
