"""Echo removal. Each method is a folder, and a line in `registry`."""
