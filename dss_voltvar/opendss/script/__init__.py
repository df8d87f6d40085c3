"""Reads a user's OpenDSS model as text, and flattens it into commands that are safe on either engine."""

from .elements import given_properties
from .reader import read_script
from .tokens import Param, quote, split_array, tokenize

__all__ = ["Param", "given_properties", "quote", "read_script", "split_array", "tokenize"]
