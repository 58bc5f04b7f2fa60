"""The command line. It uses the library through its public names alone."""
