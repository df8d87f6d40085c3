"""The public functions `plant` and `hosting_map`."""
