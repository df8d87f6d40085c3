"""What several test modules share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
ENGINES = ["opendssdirect", "py-dss-interface"]

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the public feeders are not beside the checkout"
)
