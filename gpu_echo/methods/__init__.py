"""Echo removal: arrays in, arrays out."""
