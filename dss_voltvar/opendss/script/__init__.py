"""Reads a user's OpenDSS model as text, and flattens it into commands that are safe on either engine."""

from .elements import Given, given_properties, given_values
from .findings import Findings
from .reader import read_script
from .tokens import Param, quote, split_array, tokenize
from .what_if import with_what_if

__all__ = [
    "Findings",
    "Given",
    "Param",
    "given_properties",
    "given_values",
    "quote",
    "read_script",
    "split_array",
    "tokenize",
    "with_what_if",
]
