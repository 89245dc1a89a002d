"""Readings of (x, value, limit), for every host's `recommend`. The value falls with x, up to the `LIMIT`."""

import numpy as np

LIMIT = 0.5

_x, _noise = np.linspace(0, 1, 40), np.random.default_rng(0).normal(0, 0.05, (2, 40))
_noise[1, 22] = -0.08  # a lucky reading beyond the limit
READINGS = np.column_stack([_x, _noise[0] / 5 - _x, _noise[1] + _x - LIMIT]).tolist()
#: Only that reading meets the limit.
UNSURE = [reading for reading in READINGS[20:] if reading[2] > 0 or reading is READINGS[22]]
