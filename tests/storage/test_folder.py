from pathlib import Path

import pytest

from dss_voltvar import InputError
from dss_voltvar.storage.folder import check_folder, write_files

OLD = {"run": {"a.json": b"old", "data/b.csv": b"old"}}


def content(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_only_our_own_stale_files_are_removed(tmp_path):
    write_files(tmp_path, OLD | {"export": {"c.csv": b"kept"}})
    (tmp_path / "data" / "notes.txt").write_bytes(b"mine")
    write_files(tmp_path, {"run": {"a.json": b"new"}})
    found = content(tmp_path)
    del found[".dss-voltvar.json"]
    assert found == {"a.json": b"new", "c.csv": b"kept", "data/notes.txt": b"mine"}


@pytest.mark.parametrize("failing", range(6))
@pytest.mark.parametrize(
    "fault", [PermissionError(13, "in use"), KeyboardInterrupt()], ids=["locked", "ctrl-c"]
)
def test_a_failure_at_any_rename_leaves_earlier_results_whole(tmp_path, monkeypatch, failing, fault):
    write_files(tmp_path, OLD)
    before, calls, replace = content(tmp_path), iter(range(100)), Path.replace

    def flaky(source, target):
        if next(calls) == failing:
            raise fault
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", flaky)
    with pytest.raises((InputError, KeyboardInterrupt)):
        write_files(tmp_path, {"run": {"a.json": b"new", "d.json": b"new"}})
    assert content(tmp_path) == before


def test_a_tampered_list_removes_nothing_outside(tmp_path):
    (tmp_path / "precious.txt").write_text("mine")
    (out := tmp_path / "out").mkdir()
    (out / ".dss-voltvar.json").write_text('{"files": {"run": ["../precious.txt"]}}')
    write_files(out, OLD)
    assert (tmp_path / "precious.txt").exists()


def test_the_models_folder_and_a_file_are_no_output_folders(tmp_path):
    (master := tmp_path / "master.dss").touch()
    with pytest.raises(InputError, match="never written to"):
        check_folder(tmp_path, [master])
    with pytest.raises(InputError, match="not a writable folder"):
        check_folder(master / "out")
