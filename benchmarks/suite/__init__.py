"""The asv suite: time, memory and accuracy from commit to commit."""
