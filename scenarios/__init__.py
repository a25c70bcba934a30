"""Studies, the figures of the papers, teaching labs and the command line."""
