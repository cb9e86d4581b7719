"""The commands. Each imports what is slow only after its flags and files are checked."""
