"""Builds the C kernels. All other metadata is in pyproject.toml."""

from pathlib import Path

from setuptools import Extension, setup


def extension(name: str) -> Extension:
    """From all the C files in the module's folder."""
    folder = Path(*name.split(".")[:-1])
    return Extension(
        name,
        sources=sorted(map(str, folder.glob("*.c"))),
        depends=sorted(map(str, folder.glob("*.h"))),
        # No -march: the vector path is chosen at run time, so one build serves a mixed cluster.
        extra_compile_args=["-O3", "-std=gnu11", "-ffp-contract=fast", "-Wall", "-Wextra"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
    )


setup(
    ext_modules=[
        extension(f"gwda_hpc.{name}")
        for name in ("flow.kernels._lanes", "assimilation._moments", "geostat._facies")
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
