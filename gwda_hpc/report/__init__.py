"""Pictures, pages and files for other programs, all made from a results file."""
