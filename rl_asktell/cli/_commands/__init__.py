"""Every command but `run` and `plot`. A change is saved whole or not at all, and only then reported."""
