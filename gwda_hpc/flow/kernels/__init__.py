"""C kernels that treat eight members at once, one in each lane of the vector registers.

They are compiled into one module, `_lanes`, whose functions _lanes.pyi lists. Read lanes.h first, then notation.h.

                        data layout    set-up         arithmetic              Python binding
    linear members      lanes.h        symbolic.c     linear.h, cholesky.h    module.c
    nonlinear members   graph.h        graph.c        balance.h               graph_module.c
    multigrid           multigrid.h    multigrid.c    cycle.h, krylov.h       multigrid_module.c
    streams and wells   coupled.h                     streams.c, wells.c      coupled_module.c

dispatch.c compiles the arithmetic once for each instruction set, through path.h, with the macros of notation.h and the
types of vectors.h or scalars.h. steering.h decides when a lane's iteration ends, and binding.h checks the buffers that
come from Python. Particles are tracked apart from all this, for one member at a time: see pathlines.h.
"""
