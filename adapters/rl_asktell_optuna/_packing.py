"""Plain data as compressed text, and a digest of this machine's arithmetic."""

from __future__ import annotations

import base64
import functools
import json
import zlib
from typing import Any

import numpy as np

_PROBE_SIZE = 24


def pack(data: Any) -> str:
    return base64.b64encode(zlib.compress(json.dumps(data, separators=(",", ":")).encode())).decode()


def unpack(text: str) -> Any:
    """Raises ValueError for a damaged text."""
    try:
        return json.loads(zlib.decompress(base64.b64decode(text)))
    except zlib.error as error:
        raise ValueError(str(error)) from None


@functools.cache
def machine() -> int:
    """Differs between most machines whose BLAS, LAPACK or NumPy rounds differently."""
    matrix = np.random.default_rng(0).random((_PROBE_SIZE, _PROBE_SIZE))
    probe = np.linalg.eigh(np.exp(matrix) @ np.exp(matrix).T)[1]
    return zlib.crc32(probe.tobytes() + np.__version__.encode())
