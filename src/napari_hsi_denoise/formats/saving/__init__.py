"""What every writer shares: the files it touches, streaming and type conversion."""
