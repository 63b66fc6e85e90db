"""What the workflow keeps: each night's features, a study's results, and the stamps that vouch for them."""
