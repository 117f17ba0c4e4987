"""The subcommands of `densiq`. This file stays empty of imports, so that `--help` is instant."""
