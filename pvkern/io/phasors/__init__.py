"""From columns or records to frames of phasors."""
