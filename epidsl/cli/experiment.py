"""The commands sweep and critical."""

COMMANDS = ()
