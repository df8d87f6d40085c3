"""Time series on the linear model, in NumPy alone. No engine runs here."""
