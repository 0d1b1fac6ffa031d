"""Readers and writers. Imports point from `phasors` and `series` to `tables`, and on to `cells`."""
