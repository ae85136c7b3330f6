"""The parts of the Twin slicer."""
