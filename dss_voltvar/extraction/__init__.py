"""From a feeder to its linear model: scenarios by time series, sensitivities by perturbation."""
