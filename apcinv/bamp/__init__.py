"""BAMP's job file, its run and its output files."""
