"""The command network."""

COMMANDS = ()
