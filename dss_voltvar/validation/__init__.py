"""Curves on trial in AC: time series, metrics, the verdict and fast dynamics."""
