"""The forward model that runs its members in MODFLOW 6 itself."""
