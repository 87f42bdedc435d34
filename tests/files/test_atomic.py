import errno
import os

import pytest

from streamclean import InputError
from streamclean.files.atomic import atomic_path, check_writable


def write(path, overwrite=False, error=None, companion=None):
    with atomic_path(path, overwrite) as temporary:
        temporary.write_text("new")
        if companion:
            temporary.with_name(companion).write_text("new")
        if error:
            raise error


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_companions_appear_with_the_file(tmp_path):
    write(tmp_path / "a.vhdr", companion="a.eeg")
    assert contents(tmp_path) == {"a.vhdr": "new", "a.eeg": "new"}


@pytest.mark.parametrize(
    ("error", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError(28, "full"), InputError)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, error, raised):
    (tmp_path / "a").write_text("old")
    with pytest.raises(raised):
        write(tmp_path / "a", overwrite=True, error=error)
    assert contents(tmp_path) == {"a": "old"}


@pytest.mark.parametrize("existing", ["a.vhdr", "a.eeg"])
def test_nothing_is_replaced_without_overwrite(tmp_path, existing):
    (tmp_path / existing).write_text("old")
    with pytest.raises(InputError, match="--overwrite"):
        write(tmp_path / "a.vhdr", companion="a.eeg")
    assert contents(tmp_path) == {existing: "old"}
    write(tmp_path / "a.vhdr", overwrite=True, companion="a.eeg")
    assert contents(tmp_path)[existing] == "new"


@pytest.mark.parametrize(("name", "cause"), [("absent/a", "does not exist"), (".", "is a folder")])
def test_impossible_places(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write(tmp_path / name)


def test_a_full_disk_is_named_even_if_closing_the_file_fails_otherwise(tmp_path):
    error = OSError(errno.EBADF, "Bad file descriptor")
    error.__context__ = OSError(errno.ENOSPC, "No space left on device")
    with pytest.raises(InputError, match="the disk is full"):
        write(tmp_path / "a", error=error)


@pytest.mark.parametrize("attempt", [check_writable, write])
def test_a_folder_that_only_seems_writable_is_tried_once(tmp_path, monkeypatch, attempt):
    """As on Windows, where `os.access` passes a folder whose access list refuses us."""
    tried = []

    def refuse(path, *_):
        tried.append(path)
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "mkdir", refuse)
    with pytest.raises(InputError, match=r"not writable \(Access is denied\); choose another"):
        attempt(tmp_path / "a")
    assert len(tried) == 1


def test_files_are_written_in_a_folder_with_ordinary_rights(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with atomic_path(tmp_path / "a") as temporary:
        temporary.write_text("new")
        assert temporary.parent.stat().st_mode == (tmp_path / "ordinary").stat().st_mode
