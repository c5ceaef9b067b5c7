"""One file for each job that the command does, and the parts that these share."""
