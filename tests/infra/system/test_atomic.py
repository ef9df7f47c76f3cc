import pytest

from nightrate.infra.system.atomic import PRIVATE, replacing


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    file = tmp_path / "prices.csv"
    file.write_text("old")
    with pytest.raises(OSError, match="full"), replacing(file) as draft:
        draft.write_text("ne")
        raise OSError("The disk is full")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"prices.csv": "old"}


@pytest.mark.parametrize(("mode", "expected"), [(0o666, 0o640), (PRIVATE, 0o600)])
def test_a_replaced_file_keeps_its_permissions_unless_it_is_private(tmp_path, mode, expected):
    file = tmp_path / "file"
    file.touch()
    file.chmod(0o640)
    with replacing(file, mode=mode) as draft:
        draft.write_text("new")
    assert (file.read_text(), file.stat().st_mode & 0o777) == ("new", expected)


def test_a_named_draft_that_a_killed_writer_left_is_cleared(tmp_path):
    (tmp_path / "draft").write_text("half")
    with replacing(tmp_path / "file", draft_name="draft") as draft:
        assert draft.read_text() == ""
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
