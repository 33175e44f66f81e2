"""Single entries that the dense noise cannot explain."""
