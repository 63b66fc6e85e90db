"""Which channel is which sensor, and its values as a signal."""
