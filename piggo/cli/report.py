"""`piggo report`."""

from argparse import Namespace

import piggo


def run(arguments: Namespace) -> None:
    print(piggo.write_report(arguments.folder))
