"""What all scoring formats share: headings, times, and the names of events and stages."""
