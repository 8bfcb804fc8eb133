"""The `piggo` command."""

from piggo.cli.parser import build_parser, main

__all__ = ["build_parser", "main"]
