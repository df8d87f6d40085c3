import pytest


@pytest.fixture(scope="session")
def write():
    """Writes files into a folder, and gives the first."""

    def write(folder, files):
        for name, content in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / next(iter(files))

    return write
