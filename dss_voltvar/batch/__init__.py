"""Feeders times settings, on Dask. docs/batch.md describes it; only `cluster` imports Dask."""
