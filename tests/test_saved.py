"""Files that are whole or absent, on every system."""

import errno
import os
import stat

import pytest

from pvkern import Reducer, WriteError, _saved


def test_a_file_is_synced_before_its_renaming_and_its_folder_after(tmp_path, monkeypatch):
    steps, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (steps.append("rename"), replace(*paths)))
    monkeypatch.setattr(
        os, "fsync", lambda file: steps.append("folder" if stat.S_ISDIR(os.fstat(file).st_mode) else "file")
    )
    _saved.save_state(tmp_path / "a.json", "test", 1, {})
    assert steps == ["file", "rename", "folder"]


def test_a_file_system_that_cannot_sync_folders(tmp_path, monkeypatch):
    def fsync(file):
        if stat.S_ISDIR(os.fstat(file).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    _saved.save_state(tmp_path / "a.json", "test", 1, {"a": 1})
    assert _saved.load_state(tmp_path / "a.json", "test", 1, dict) == {"a": 1}


def test_a_reader_that_holds_the_target_open_as_on_windows(tmp_path, monkeypatch):
    path, replace, refusals = tmp_path / "a.json", os.replace, []

    def held_open(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", held_open)
    monkeypatch.setattr(_saved, "_PAUSES", (0, 0, 0))
    refusals += [PermissionError(errno.EACCES, "Access is denied")] * 3
    _saved.save_state(path, "test", 1, {"a": 1})
    refusals += [PermissionError(errno.EACCES, "Access is denied")] * 4
    with pytest.raises(WriteError, match="Permission denied"):
        _saved.save_state(path, "test", 1, {"a": 2})
    assert _saved.load_state(path, "test", 1, dict) == {"a": 1}
    assert list(tmp_path.iterdir()) == [path]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Reducer().save("~/state.json")
    assert (tmp_path / "state.json").exists()
    assert isinstance(Reducer.load("~/state.json"), Reducer)
