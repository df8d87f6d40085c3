"""The situations that a design must serve, and the days and steps that stand for them."""
