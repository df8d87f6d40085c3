"""Results, speed and memory on large feeders: `tox -e bench -- --help`. Times are ratios within one run."""
