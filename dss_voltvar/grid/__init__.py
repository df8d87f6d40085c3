"""A feeder, its devices, its time steps and its linear model, as frozen values."""
