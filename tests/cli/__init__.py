"""The commands, the manual and the installed package."""
