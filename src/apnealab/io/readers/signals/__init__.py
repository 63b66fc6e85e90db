"""A module for each format that holds signals, sound or heartbeats."""
