"""The NPMLE of exact times: its solver, its information and its special cases."""
