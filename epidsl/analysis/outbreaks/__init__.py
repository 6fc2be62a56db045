"""The course of one outbreak: its growth, its final size, and who infects whom."""
