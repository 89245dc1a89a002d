"""Plans for Nevergrad's benchmark suite. Importing this file registers them, and the optimizers they use.

Imports are absolute, because `python -m nevergrad.benchmark --imports` runs the file outside its package.
"""

from rl_asktell_nevergrad.benchmark import _plans, _report  # noqa: F401

if __name__.startswith("nevergrad.additionalimport"):
    _report.use_plain_strings()  # for that command's `--plot`
