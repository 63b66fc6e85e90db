"""File layouts that several formats share: EDF, WFDB headers and XML."""
