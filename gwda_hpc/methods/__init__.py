"""The filter, the smoother, self-calibration and the open loop, and the analysis that they share."""
