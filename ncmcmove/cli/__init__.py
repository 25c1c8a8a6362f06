"""The `ncmcmove` command: one file a subcommand, and run files in `config/`."""
