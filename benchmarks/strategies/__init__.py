"""Benchmarks of the strategies in a plain loop."""
