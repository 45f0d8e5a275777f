"""The three time gates."""
