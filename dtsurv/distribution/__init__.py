"""Estimators of the distribution of x. Import them from `dtsurv`."""
