"""MODFLOW 6 simulations. They are read as MODFLOW reads them, and written through FloPy."""
