"""The priors of uncertain parameters: one file for each kind, and how their values are laid out."""
