"""What the benchmarks share: stored results, tables, the BBOB score and the peers."""
