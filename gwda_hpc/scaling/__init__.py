"""`gwda scaling`: series of runs, and what they say of larger machines. Nothing here starts MPI."""
