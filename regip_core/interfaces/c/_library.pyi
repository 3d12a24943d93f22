"""A shared library for C. It has nothing for Python."""
