"""What a new plant does to a feeder: in AC for one plant, and on a reduced model for thousands at once."""
