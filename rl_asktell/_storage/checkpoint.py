"""A checkpoint's envelope: strict JSON with a name, a version and a checksum. See docs/checkpoints.md."""

from __future__ import annotations

import base64
import json
import os
import zlib
from typing import Any

import numpy as np

from rl_asktell._storage.files import retrying, write_atomic

FORMAT = "rl-asktell checkpoint"
VERSION = 4

_DTYPES = {"f": "<f8", "i": "<i8", "b": "|b1"}
_LARGEST_SAFE_INTEGER = 2**53  # other JSON readers round beyond this


class CheckpointError(ValueError):
    """A saved optimizer is damaged, is something else, or is from a later release."""


def pack(state: dict[str, Any]) -> dict[str, Any]:
    body = _encode(state)
    return {"format": FORMAT, "version": VERSION, "crc32": _checksum(VERSION, body), "state": body}


def unpack(document: Any) -> tuple[int, Any]:
    """The version and the state."""
    found = document.get("format") if isinstance(document, dict) else None
    if found != FORMAT:
        actual = f"the format {found!r}" if isinstance(found, str) else "other JSON"
        raise CheckpointError(f"not a checkpoint: expected the format {FORMAT!r}, got {actual}")
    version = document.get("version")
    if type(version) is not int or not 1 <= version <= VERSION:
        advice = (
            "; it is newer, so upgrade rl-asktell" if isinstance(version, int) and version > VERSION else ""
        )
        raise CheckpointError(f"expected checkpoint version 1 to {VERSION}, got {version!r}{advice}")
    expected, checksum = document.get("crc32"), _checksum(version, document.get("state"))
    if expected != checksum:
        raise CheckpointError(f"the checkpoint is damaged: expected the checksum {expected}, got {checksum}")
    return version, _decode(document.get("state"))


def write(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    write_atomic(path, json.dumps(document, allow_nan=False).encode() + b"\n")


def read(path: str | os.PathLike[str]) -> Any:
    data = retrying(lambda: _content(path))
    try:
        return json.loads(data)
    except (ValueError, RecursionError) as error:
        raise CheckpointError(f"truncated, or not a checkpoint: expected complete JSON ({error})") from None


def _content(path: str | os.PathLike[str]) -> bytes:
    with open(os.fspath(path), "rb") as file:
        start = file.read(4096)
        if start.strip() and b"{" not in start[:64]:  # refuse a large foreign file without reading it
            raise CheckpointError(f"not a checkpoint: expected JSON, got a file that starts {start[:12]!r}")
        return start + file.read()


def _checksum(version: int, body: Any) -> int:
    """From version 3 on it starts from the version, as a state that is taken for an older one loses parts."""
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return zlib.crc32(text.encode(), version if version >= 3 else 0)


def _encode(item: Any) -> Any:
    if isinstance(item, np.ndarray):
        dtype = _DTYPES[item.dtype.kind]
        data = base64.b64encode(item.astype(dtype, copy=False).tobytes()).decode()
        # The layout in memory can decide the last bit of a sum or a product.
        by_columns = {"order": "F"} if item.flags.f_contiguous and not item.flags.c_contiguous else {}
        return {"$array": dtype, "shape": list(item.shape), "data": data, **by_columns}
    if isinstance(item, dict):
        return {key: _encode(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_encode(value) for value in item]
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, float):
        return {"$float": item.hex()}
    if isinstance(item, int) and abs(item) > _LARGEST_SAFE_INTEGER:
        return {"$int": str(item)}
    return item


def _decode(item: Any) -> Any:
    if isinstance(item, list):
        return [_decode(value) for value in item]
    if not isinstance(item, dict):
        return item
    if "$array" in item:
        dtype = np.dtype(_DTYPES[item["$array"][1]])
        array = np.frombuffer(base64.b64decode(item["data"]), dtype=dtype).reshape(item["shape"])
        return array.astype(dtype.newbyteorder("="), order=item.get("order", "C"))
    if "$float" in item:
        return float.fromhex(item["$float"])
    if "$int" in item:
        return int(item["$int"])
    return {key: _decode(value) for key, value in item.items()}
