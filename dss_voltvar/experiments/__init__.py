"""Reruns the paper's experiments. `suite` runs them all, and docs/paper.md discusses the results."""
