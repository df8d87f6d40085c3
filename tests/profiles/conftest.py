import pytest
from profiles.downloads import LOADS, PVS

from dss_voltvar.profiles import DataOptions, read_profiles


@pytest.fixture
def read_files(tmp_path):
    """Reads contents as a.csv, b.csv and so on."""

    def read_files(*contents, feeder_zone=None, interval_min=None, **said):
        paths = [tmp_path / f"{letter}.csv" for letter, _ in zip("abcdef", contents, strict=False)]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_profiles(paths, LOADS, PVS, options=DataOptions.of(said, feeder_zone, interval_min))

    return read_files
