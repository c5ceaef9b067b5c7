"""Groundwater flow by finite volumes on a graph of cells. Knows no statistics."""
