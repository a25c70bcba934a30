"""Controllers, one module a method."""
