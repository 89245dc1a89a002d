"""The tooling for Nevergrad's benchmark suite. The optimizers import none of it."""

from ._command import main

__all__ = ["main"]
