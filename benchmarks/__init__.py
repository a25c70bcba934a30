"""Side-by-side measurements of speed and memory. Run them with `python -m benchmarks`."""
