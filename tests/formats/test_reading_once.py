import hashlib

import pytest

from gwda_hpc.errors import InputWarning
from gwda_hpc.formats.reading_once import digest, reading_once
from gwda_hpc.formats.text import read_text


def test_inside_the_block_a_file_keeps_its_content_its_digest_and_its_warning(tmp_path):
    (path := tmp_path / "heads.csv").write_bytes(first := "Zürich".encode("cp1252"))
    with reading_once():
        for _ in range(2):
            with reading_once(), pytest.warns(InputWarning, match="Windows-1252"):
                assert read_text(path) == "Zürich"
            path.write_text("Bern")
        assert digest(path) == hashlib.sha256(first).hexdigest()
    assert (read_text(path), digest(path)) == ("Bern", hashlib.sha256(b"Bern").hexdigest())
