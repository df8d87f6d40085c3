"""What all stored formats share: reading their bytes, their version, and typed JSON."""

import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from dss_voltvar.basics.errors import InputError
from dss_voltvar.basics.text import decode, read_bytes

T = TypeVar("T")
#: Of rules.json, summary.json and model.npz. Each format only adds fields to the one before.
RULES_FORMAT = SUMMARY_FORMAT = MODEL_FORMAT = 3
#: Of what a batch records and prints.
FORMAT = 1


def damaged(path: Path, reason: object, remedy: str) -> InputError:
    return InputError(f"{path} is damaged or is another kind of file ({reason}). {remedy}")


def check_format(content: object, path: Path, remedy: str, newest: int) -> dict[str, Any]:
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(content, dict) or type(version) is not int or version < 1:
        raise damaged(path, "it has no format number", remedy)
    if version > newest:
        raise InputError(
            f"{path} has format {version}, and this dss_voltvar reads up to {newest}. Upgrade to a newer one."
        )
    return content


def read_json(path: Path, remedy: str, newest: int) -> dict[str, Any]:
    stored = read_bytes(path)
    try:
        content = json.loads(decode(stored, path.name))
    except (InputError, ValueError, RecursionError) as error:
        raise damaged(path, error, remedy) from error
    return check_format(content, path, remedy, newest)


def typed(content: object, kind: type[T], path: Path, remedy: str) -> T:
    try:
        return msgspec.convert(content, kind)
    except (msgspec.ValidationError, InputError) as error:
        raise damaged(path, error, remedy) from error


def json_bytes(content: object) -> bytes:
    """Indented JSON; NumPy values become plain numbers."""
    return msgspec.json.format(msgspec.json.encode(content, enc_hook=lambda v: v.tolist()), indent=1) + b"\n"
