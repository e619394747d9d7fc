"""From dates to times and windows."""
