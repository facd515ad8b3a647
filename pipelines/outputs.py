"""Writing results: whole or not at all."""

import os
import secrets
from pathlib import Path

from ..models.errors import InputError


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write a UTF-8 file whole, or leave what was there."""
    path = Path(path)
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(text.encode())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        draft.unlink(missing_ok=True)
