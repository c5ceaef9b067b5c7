"""Linear solvers, all driven by PETSc's KSP."""
