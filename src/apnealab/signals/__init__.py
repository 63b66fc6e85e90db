"""Signal processing for the detectors and features: filters, entropy, heartbeats and signal quality."""
