"""Tests of a distribution of the time, of the windows, or of sampling."""
