"""One script a figure."""
