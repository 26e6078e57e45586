import pytest

from zserver import ZServerError
from zserver.saving import atomic_write


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "new" / "norms.npz"
    with atomic_write(path) as file:
        file.write(b"old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"half of the new")
        raise KeyboardInterrupt
    assert [(entry, entry.read_bytes()) for entry in path.parent.iterdir()] == [(path, b"old")]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ZServerError, match="is a folder"), atomic_write(tmp_path):
        pass
    with (
        pytest.raises(ZServerError, match=r"Cannot write .*below"),
        atomic_write(tmp_path / "file" / "below"),
    ):
        pass
