"""Split a feeder's net power into load and solar generation, from µPMU phasors."""

__version__ = "0.1.0"
