"""Builds the C kernels. All other metadata is in pyproject.toml."""

from setuptools import Extension, setup

KERNELS = "gwda_hpc/flow/kernels"

setup(
    ext_modules=[
        Extension(
            "gwda_hpc.flow.kernels._lanes",
            sources=[f"{KERNELS}/{name}.c" for name in ("module", "symbolic", "dispatch")],
            depends=[f"{KERNELS}/{name}.h" for name in ("lanes", "numeric")],
            # No -march: the vector path is chosen at run time, so one build serves a mixed cluster.
            extra_compile_args=["-O3", "-std=gnu11", "-ffp-contract=fast", "-Wall", "-Wextra"],
            define_macros=[("Py_LIMITED_API", "0x030B0000")],
            py_limited_api=True,
        )
    ],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
