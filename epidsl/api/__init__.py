"""What users hold: thin methods over the packages beneath."""
