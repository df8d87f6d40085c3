"""Design stable Volt/VAR curves for an OpenDSS feeder, and validate them in AC."""
