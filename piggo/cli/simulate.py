"""`piggo simulate`."""

from argparse import Namespace
from dataclasses import replace

import piggo
from piggo.cli.arguments import chosen_columns, read_record, structure_from
from piggo.cli.estimate import name_output, write_all
from piggo.core.screening import admitted
from piggo.core.threads import one_thread
from piggo.inference.estimate.simulation import Simulation, driven_alone
from piggo.inference.estimate.whole_record import default_options
from piggo.model.knowledge import joined


@one_thread()
def run(arguments: Namespace) -> None:
    name_output(arguments)
    outputs = [arguments.output] * (arguments.output != "-") + [arguments.report, arguments.members, arguments.forces]
    model = piggo.load_model(arguments.model) if arguments.model else None
    structure, model = joined(driven_alone(structure_from(arguments)), model)
    columns, record = chosen_columns(structure, arguments, open_loop=False), read_record(arguments.record, structure)
    record = admitted(structure, record)[1]
    options = replace(default_options(model), modes=arguments.modes, substeps=arguments.substeps)
    write_all(Simulation(structure, record, model, options, arguments.from_rest), columns, model, outputs, arguments)
