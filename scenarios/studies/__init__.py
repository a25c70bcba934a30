"""Comparisons, sweeps, metrics, reports and scenario files."""
