"""Tapes and working states as compressed text, and a digest of this machine's arithmetic."""

from __future__ import annotations

import base64
import functools
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rl_asktell._types import Floats

_PROBE_SIZE = 24


def pack_tape(tape: Sequence[Floats]) -> str:
    """A line of JSON with the shapes, and then the numbers."""
    if not tape:
        return ""
    shapes = json.dumps([entry.shape for entry in tape], separators=(",", ":")).encode()
    return _pack(b"".join([shapes, b"\n", *(entry.astype("<f8").tobytes() for entry in tape)]))


def unpack_tape(text: str) -> list[Floats]:
    """What `pack_tape` was given. A damaged tape is an empty one, which has the models fitted again."""
    if not text:
        return []
    try:
        line, _, data = _unpack(text).partition(b"\n")
        shapes = json.loads(line)
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])
        entries = np.split(np.frombuffer(data, "<f8").astype(float), ends[:-1])
        return [entry.reshape(shape) for entry, shape in zip(entries, shapes, strict=True)]
    except (TypeError, ValueError):
        return []


def pack_state(state: Any) -> str:
    return _pack(json.dumps(state, separators=(",", ":")).encode())


def unpack_state(text: str) -> Any:
    """Raises ValueError for a damaged text."""
    return json.loads(_unpack(text))


def _pack(data: bytes) -> str:
    return base64.b64encode(zlib.compress(data)).decode()


def _unpack(text: str) -> bytes:
    try:
        return zlib.decompress(base64.b64decode(text))
    except zlib.error as error:
        raise ValueError(str(error)) from None


@functools.cache
def machine() -> int:
    """Differs between most machines whose BLAS, LAPACK or NumPy rounds differently."""
    matrix = np.random.default_rng(0).random((_PROBE_SIZE, _PROBE_SIZE))
    probe = np.linalg.eigh(np.exp(matrix) @ np.exp(matrix).T)[1]
    return zlib.crc32(probe.tobytes() + np.__version__.encode())
