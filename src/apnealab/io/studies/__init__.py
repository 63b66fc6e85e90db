"""What a study says of its recordings: the sheet, the reference scoring, and copies filed twice."""
