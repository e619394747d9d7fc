"""The options that say what the sample is, their checks, and the sample itself."""
