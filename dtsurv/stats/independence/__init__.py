"""Tests that the windows are independent of the time, or of covariates."""
