from pathlib import Path

import pytest

from gwda_hpc.errors import RunError
from gwda_hpc.results.publishing import link, publish


@pytest.mark.parametrize("options", [{}, {"durable": True}, {"shared": True}], ids=str)
def test_a_file_is_replaced_whole_or_left_as_it_was(tmp_path, monkeypatch, options):
    publish(path := tmp_path / "new" / "table.csv", b"first", **options)
    publish(path, b"second", **options)
    write = Path.write_bytes

    def fill_the_disk(draft, content):
        write(draft, content[:2])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    publish(path, b"second", **options)  # needs no writing
    with pytest.raises(RunError, match=r"table\.csv: No space left"):
        publish(path, b"third", **options)
    assert {each.name: each.read_bytes() for each in path.parent.iterdir()} == {"table.csv": b"second"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_large_file_gets_a_second_name_or_a_copy(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: Path("/nowhere").stat())
    publish(source := tmp_path / "night.nc", b"new")
    publish(path := tmp_path / "latest.nc", b"old")
    for _ in range(2):
        link(source, path)
    assert path.read_bytes() == b"new" and path.samefile(source) == has_links
    assert len(list(tmp_path.iterdir())) == 2
