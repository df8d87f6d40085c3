"""One curve for many feeders."""
