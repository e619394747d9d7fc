"""The NPMLE of censored times."""
