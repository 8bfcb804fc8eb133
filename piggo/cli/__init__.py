"""The `piggo` command: a parser, and a module for each of its commands."""

from piggo.cli.entry import main
from piggo.cli.parser import build_parser

__all__ = ["build_parser", "main"]
