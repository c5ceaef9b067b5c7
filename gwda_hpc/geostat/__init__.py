"""Random fields on plain arrays of points."""
