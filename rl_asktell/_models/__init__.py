"""What is inferred from results, as pure functions of arrays."""
