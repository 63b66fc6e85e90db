"""From files to recordings: each format's reader, a night's files on one clock, and a study's sheet."""
