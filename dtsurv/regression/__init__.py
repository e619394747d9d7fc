"""Regression models. Import them from `dtsurv`."""
