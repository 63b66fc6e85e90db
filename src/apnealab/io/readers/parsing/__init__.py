"""What the formats share: tables, cells, clocks, channel names and scorers' names."""
