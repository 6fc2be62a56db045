"""The commands fit and convert."""

COMMANDS = ()
