"""A circuit in the user's own engine: copying it out, and putting curves into it."""

from .applying import apply_curves
from .attaching import attach
from .copying import copy_circuit

__all__ = ["apply_curves", "attach", "copy_circuit"]
