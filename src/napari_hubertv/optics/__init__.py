"""Point spread functions: computed, measured from beads, and prepared for an image."""
