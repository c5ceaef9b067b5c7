import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy starts its threads

import pytest

pytest.register_assert_rewrite("support")


@pytest.fixture
def project(tmp_path):
    from support import Project

    return Project(tmp_path)
