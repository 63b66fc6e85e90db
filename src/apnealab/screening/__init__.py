"""What is known of one night, and what a model makes of it."""
