import pytest

from ivqnlp.errors import InputError
from ivqnlp.io.atomic import atomic_path, check_output_folder


def test_the_old_file_stays_until_the_new_one_is_whole(tmp_path):
    (target := tmp_path / "plan.csv").write_text("old")
    target.chmod(0o640)
    with atomic_path(target) as temporary:
        temporary.write_text("new")
        assert (temporary.suffix, target.read_text()) == (".csv", "old")
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(("failure", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError, InputError)])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen):
    (target := tmp_path / "plan.csv").write_text("old")
    with pytest.raises(seen), atomic_path(target) as temporary:
        temporary.write_text("ha")
        raise failure
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_link_is_written_through(tmp_path):
    (link := tmp_path / "latest.csv").symlink_to(target := tmp_path / "plan.csv")
    with atomic_path(link) as temporary:
        temporary.write_text("new")
    assert link.is_symlink()
    assert target.read_text() == "new"


def test_output_folders_are_checked_without_being_made(tmp_path):
    assert not check_output_folder(tmp_path / "a" / "b").exists()
    (tmp_path / "file").touch()
    (tmp_path / "plan.csv").mkdir()
    with pytest.raises(InputError, match="file is not a folder"):
        check_output_folder(tmp_path / "file" / "below")
    with pytest.raises(InputError, match="not an ordinary file"):
        check_output_folder(tmp_path, "plan.csv")


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    with atomic_path("~/plan.csv") as temporary:
        temporary.write_text("new")
    assert check_output_folder("~/out") == tmp_path / "home" / "out"
    assert [path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*")] == [
        "home",
        "home/plan.csv",
    ]
