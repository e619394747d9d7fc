"""The sums behind Kendall's tau and the log-rank test, and their permutations."""
