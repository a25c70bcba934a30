"""Kalman filters and recursive least squares."""
