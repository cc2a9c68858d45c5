"""The commands, one to a file. Each imports its work late, so that --help stays quick."""
