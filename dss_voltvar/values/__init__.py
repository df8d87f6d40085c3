"""Frozen data and pure functions that every step shares."""
