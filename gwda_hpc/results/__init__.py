"""The results file, and the scores that follow from it."""
