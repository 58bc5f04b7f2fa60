"""The command line. Only `main` and `parser` load before the arguments are read."""
