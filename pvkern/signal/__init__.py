"""From phasors to power, capacitor events and interval means."""
