"""The mathematics of assimilation, on plain arrays. Knows no groundwater, MPI or files."""
