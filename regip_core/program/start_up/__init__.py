"""The folder that `regip script.py` puts on PYTHONPATH. It holds `sitecustomize` alone."""
