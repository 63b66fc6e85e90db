"""What the workflow's rules call. A step reads files and writes files, and knows nothing of the engine."""
