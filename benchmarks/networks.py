"""What a network costs beside the spline: a filter's step, a whole job, and training on a population.

networks.py [step] [job] [population] [rounds]
"""

import json
import sys
import tempfile
from pathlib import Path

import common  # first: it sets the threads

import torch

import piggo

parts = sys.argv[1:] or ["step", "job", "population", "rounds"]


class TwoLayers(piggo.EdgeLaw):
    """As a user would write it, with a force and a moment."""

    def __init__(self, width=32):
        super().__init__()
        layers = torch.nn.Linear(3, width), torch.nn.Tanh(), torch.nn.Linear(width, width), torch.nn.Tanh()
        self.network = torch.nn.Sequential(*layers, torch.nn.Linear(width, 2))

    def forward(self, deformation, members, source, target):
        inputs = torch.stack([deformation.extension / 0.02, deformation.rate / 0.3, deformation.turn / 0.05], 1)
        return 0.02 * members.stiffness[:, None] * deformation.extension[:, None] * self.network(inputs)


def job(*overrides):
    """The seconds of the whole job, and of its training."""
    with tempfile.TemporaryDirectory() as folder:
        taken = common.command(["-m", "piggo.run", *overrides], folder)[0]
        return taken, json.loads(next(Path(folder).rglob("metrics.json")).read_text())["seconds"]["train"]


if "step" in parts:
    torch.manual_seed(0)
    case, first = common.sobol_case(32, 4.0), common.sobol_case(16, 4.0, draw=0)
    noise = common.plain_noise(case.structure, case.record)

    def estimate(model, engine="auto", samples=400):
        options = piggo.FilterOptions(engine=engine)
        return piggo.estimate(
            case.structure, case.record.window(0, samples), model, options=options, noise=noise, smooth=False
        )

    neural, own = piggo.fit(first.structure, first.record, law="neural", epochs=10), piggo.Model(TwoLayers().double())
    models = common.trained_model(), neural, own
    times = common.best_of([lambda model=model: estimate(model) for model in models], 7)[0] / 400
    defined, found = common.seconds(lambda: estimate(own, "torch", 20), 1)
    common.agree("the PyG path", found.a.mean, estimate(own, samples=20).a.mean)
    common.report("a step with error bars at 32 nodes, with the spline", 1e3 * times[0], "ms")
    common.report("with the neural law, over that", times[1] / times[0], "x")
    common.report("with a user's two-layer network, over that", times[2] / times[0], "x", most=4)
    common.report("the same network on the PyG path, over that", defined / 20 / times[0], "x")

if "job" in parts or "population" in parts:
    job("model=neural", "train.epochs=2")  # so that no kernel is left to compile
    single = {model: job(f"model={model}") for model in ("piggo", "neural")}
    common.report("a default job", single["piggo"][0], "s")
    common.report("a job with model=neural, over that", single["neural"][0] / single["piggo"][0], "x", most=5)

if "population" in parts:
    shortened = {"gekf": ["train.epochs=40"]}  # an epoch costs the same, however many there are
    single["gekf"] = job("model=gekf", *shortened["gekf"])
    for model, (_, alone) in single.items():
        ratio = job(f"model={model}", "train_structures=8", *shortened.get(model, ()))[1] / alone
        common.report(f"{model}: training on 8 structures, over {alone:.0f} s on one", ratio, "x", most=9)

if "rounds" in parts:
    plugin = ["--config-dir", str(Path(__file__).parents[1] / "examples/plugin/conf"), "size=small"]
    job("train.epochs=1")
    with tempfile.TemporaryDirectory() as folder:
        common.command(["-m", "piggo.run", *plugin, "model=gekf", "law=rounds", "train.epochs=2"], folder)
        estimate = json.loads(next(Path(folder).rglob("metrics.json")).read_text())["seconds"]["estimate"]
    default = job()[0]
    common.report(
        f"two rounds of messages: the estimate at 16 nodes, over a {default:.0f} s job", estimate / default, "x", most=2
    )
common.finish()
