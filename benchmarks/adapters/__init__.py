"""Benchmarks inside the hosts."""
