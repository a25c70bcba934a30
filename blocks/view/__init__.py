"""Plots and diagram drawing. Importing a module from here imports matplotlib."""
