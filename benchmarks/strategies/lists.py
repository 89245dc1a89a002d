"""Lists of candidates with descriptors, unequal costs, and cheap levels of fidelity.

Besides `yahpo/` and `olympus/redoxmers*.csv`, the data folder holds `materials/` (Liang et al., 2021),
`cofs/cofs.csv` (Gantzler et al., 2023) and `arylation/` (Shields et al., 2021). docs/benchmarks.md says where
to get them.
"""

import argparse
import functools
import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import optuna
import pandas as pd

from benchmarks.adapters import optuna_samplers
from benchmarks.harness import campaigns, real_tasks, store
from benchmarks.harness.tables import mean_and_error, print_table
from rl_asktell import Choice, Fidelity, Float, Problem, Run
from rl_asktell_optuna import RLSampler
