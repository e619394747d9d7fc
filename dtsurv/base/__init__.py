"""Input handling, base classes, resampling and summaries. Import public names from `dtsurv`."""
