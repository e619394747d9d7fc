"""The papers' simulation tables; docs/validation.md has the figures."""
