"""Measured data as one value, whichever way they arrive. Start at `measurement.py`.

The readers of files and the fits both build on this folder, and it knows of neither.
"""
