"""From a scan as the caller gave it to clean line integrals about a known axis."""
