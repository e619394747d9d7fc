"""Tests that groups have the same distribution."""
