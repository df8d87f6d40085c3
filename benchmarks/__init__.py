"""Measures the figures of docs/results.md and of the README, stores them, and writes their tables."""
