"""What a design is judged by, on linear and AC runs alike."""
