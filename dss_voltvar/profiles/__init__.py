"""Reads meter and solar data from CSV files, as people save them."""

from .reader import Profiles, read_profiles

__all__ = ["Profiles", "read_profiles"]
