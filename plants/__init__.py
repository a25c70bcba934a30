"""Plant blocks, benchmark plants, and models identified from measurements."""
