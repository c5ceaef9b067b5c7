"""MODFLOW 6 simulations, read and written through FloPy, which is imported only when one is."""
