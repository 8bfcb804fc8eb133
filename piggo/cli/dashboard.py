"""`piggo dashboard`."""

from argparse import Namespace

from piggo.experiment.tracking.dashboard import save_dashboard


def run(arguments: Namespace) -> None:
    print(save_dashboard(arguments.project, arguments.entity, arguments.name))
