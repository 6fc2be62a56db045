"""The commands that derive rather than simulate."""

COMMANDS = ()
