import os

import pytest

from rbfpde import InputError
from rbfpde.formats.atomic import check_output, replacing


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, failure):
    path = tmp_path / "result.vtu"
    path.write_text("old")
    with pytest.raises(failure), replacing(path) as temporary:
        temporary.write_text("half of the n")
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["result.vtu"]


def test_a_new_file_has_the_permissions_of_any_other(tmp_path):
    (tmp_path / "plain").write_text("")
    with replacing(tmp_path / "new") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_links_and_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link.png"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with replacing(link) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", "must end in .vtu"), ("absent/a.vtu", "no folder"), ("folder.vtu", "not a file")],
)
def test_unwritable_paths_are_refused(tmp_path, name, message):
    (tmp_path / "folder.vtu").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [".vtu"])
