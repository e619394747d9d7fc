"""Columns and labels, from whatever holds them."""
