"""Communicators and the ensemble that is spread over them. The only package that uses MPI."""
