import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy starts its threads

import pytest

pytest.register_assert_rewrite("support", "small_field")


@pytest.fixture
def project(tmp_path):
    from support import Project

    return Project(tmp_path)


@pytest.fixture
def field(project):
    from small_field import Field

    return Field(project)
