"""Every command but `run`. A change is saved whole or not at all, and only then reported."""
