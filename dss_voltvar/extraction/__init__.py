"""From a feeder to its linear model: scenarios by time series, sensitivities from its admittance matrix."""
