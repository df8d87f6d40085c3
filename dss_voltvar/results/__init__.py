"""What studies find: runs, stability checks, verdicts and capacities."""
