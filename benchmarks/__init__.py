"""Benchmarks and studies. From the root: ``python -m benchmarks.speed.npmle``, and so on."""
