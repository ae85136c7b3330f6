"""The methods of reconstruction, and their automatic amounts."""
