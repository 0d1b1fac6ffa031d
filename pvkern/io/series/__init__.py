"""From columns to SCADA, meter and proxy series."""
