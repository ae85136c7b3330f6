"""Local filters that improve on a first result. They minimise nothing."""
