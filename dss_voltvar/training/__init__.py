"""From a linear model to curves: the twin, objectives and trainers. No engine runs here."""
