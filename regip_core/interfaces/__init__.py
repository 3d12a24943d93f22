"""Thin layers that take models written for other tools. Each imports its package on use."""
