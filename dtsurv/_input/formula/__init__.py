"""From a formula to a design matrix, at the fit and for new data."""
