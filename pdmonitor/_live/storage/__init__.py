"""Saving a live monitor to a file, and loading a file of any format version."""
