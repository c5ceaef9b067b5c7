"""C kernels that treat eight members at once, one in each lane of the vector registers."""
