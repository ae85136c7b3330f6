"""Where the source, the detector and the rotation axis are, and what they see."""
