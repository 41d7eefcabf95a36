"""The envelope of a saved file: strict JSON with a version and a checksum."""

import hashlib
import json
from typing import Any

from exactrl.files._decode import MAX_BYTES, read_bytes
from exactrl.files._write import write_whole
from exactrl.numerics._types import Place

VERSION = 2


def write_content(path: Place, content: dict[str, Any], version: int = 1) -> None:
    """`version` is the oldest format that can hold the content."""
    envelope = {"format": "exactrl", "version": version, "sha256": _checksum(content)}
    text = json.dumps(envelope | {"content": content}, allow_nan=False)
    if len(text) >= MAX_BYTES:
        raise ValueError(f"{path} would be larger than the limit of {MAX_BYTES // 10**6} MB")
    write_whole(path, f"{text}\n".encode())


def read_content(path: Place) -> dict[str, Any]:
    raw = read_bytes(str(path), path)
    try:
        found = json.loads(raw)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged, or is not JSON: {error}") from None
    if not isinstance(found, dict) or found.get("format") != "exactrl":
        raise ValueError(f"{path} is not a chart that exactrl saved")
    version, content = found.get("version"), found.get("content")
    if type(version) is int and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than this release's {VERSION}: "
            "upgrade exactrl"
        )
    if version not in range(1, VERSION + 1) or not isinstance(content, dict):
        raise ValueError(f"{path} is damaged: it has no version or no content")
    if found.get("sha256") != _checksum(content):
        raise ValueError(f"{path} is damaged or was edited: its checksum does not match")
    return content


def _checksum(content: dict[str, Any]) -> str:
    """It passes over spacing and the order of keys, which tools that handle JSON may change."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()
