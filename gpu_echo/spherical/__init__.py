"""Vector spherical waves. They know nothing of files, plans or methods."""
