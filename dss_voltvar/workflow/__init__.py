"""Calls the steps in order. The public functions are in `api`."""
