"""The files of a sheet's row, lined up on one clock as one recording."""
