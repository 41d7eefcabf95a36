"""Files are written whole or not at all."""

import os
import re
import secrets
import sys
from contextlib import suppress
from pathlib import Path

from exactrl.numerics._types import Place

_STANDARD = {"/dev/stdout": "/dev/fd/1", "/dev/stderr": "/dev/fd/2"}


def write_whole(path: Place, content: bytes) -> None:
    """Write beside the target, then put the finished file in its place."""
    target, name = Path(os.path.realpath(path)), os.path.abspath(path)
    draft = target.parent / f".{secrets.token_hex(8)}.part"
    opened = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", _STANDARD.get(name, name))
    try:
        if opened:
            if sys.stdout:
                sys.stdout.flush()
            with open(int(opened[1]), "wb", closefd=False) as stream:  # it may be appended to
                stream.write(content)
        elif os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # a pipe or device cannot be replaced; a folder fails
        else:
            draft.write_bytes(content)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
