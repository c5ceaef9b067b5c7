"""A run that can stop and go on: its stages, checkpoints, time limit, statistics and output."""
