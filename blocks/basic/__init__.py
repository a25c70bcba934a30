"""Sources, arithmetic, delays, filters and saturations."""
