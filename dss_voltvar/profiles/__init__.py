"""Reads load and solar data, as people save them and as services hand them out."""

from .options import DataOptions, Said
from .reader import Profiles, read_profiles

__all__ = ["DataOptions", "Profiles", "Said", "read_profiles"]
