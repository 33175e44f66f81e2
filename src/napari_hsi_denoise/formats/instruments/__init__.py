"""Files that the libraries of the `instruments` extra read. Each is imported only when needed."""
