"""What runs the steps: the plan of jobs, their orders, the workers and the progress display."""
