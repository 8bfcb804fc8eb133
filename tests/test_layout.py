"""The design, as far as imports show it."""

import ast
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, V1

from piggo.core.compiling import kernel_cache

LAYERS = ["__main__", "run", "cli", "api", "experiment", "laws", "report", "systems", "analysis", "inference", "losses"]
LAYERS += ["filters", "model", "io", "core"]
FRAMEWORKS = {"hydra", "omegaconf", "pytorch_lightning", "wandb"}


def imports_by_layer():
    """Those inside functions too."""
    for path in sorted((ROOT / "piggo").rglob("*.py")):
        layer = path.relative_to(ROOT / "piggo").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())) if layer != "__init__" else ():
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, layer, f"{node.module}.{alias.name}".split(".")) for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, layer, alias.name.split(".")) for alias in node.names)


def test_imports_point_one_way():
    inner = [(path, layer, name[1]) for path, layer, name in imports_by_layer() if name[0] == "piggo" and name[1:]]
    assert len(inner) > 100
    assert [(path, target) for path, layer, target in inner if LAYERS.index(target) < LAYERS.index(layer)] == []


def test_only_experiments_import_the_frameworks():
    assert {layer for _, layer, name in imports_by_layer() if name[0] in FRAMEWORKS} == {"experiment", "run"}


def test_filters_know_the_model_only_as_a_state_space():
    names = [
        name[1:3] for _, layer, name in imports_by_layer() if layer == "filters" and name[0] == "piggo" and name[1:]
    ]
    assert {second for first, second in names if first == "model"} <= {"state", "dynamics"}
    assert "io" not in {first for first, _ in names}


def modules_after(code):
    done = subprocess.run([sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return set(done.stdout.decode().splitlines()[-1].split())


@pytest.mark.slow
def test_everyday_work_needs_neither_torch_nor_matplotlib(folder):
    files, model = "examples/frame.yaml examples/frame_test.csv", f"--model {V1 / 'frame.model'}"
    lines = [
        f"fit {files} -o m.model --epochs 1",
        f"validate {files} --model m.model",
        f"estimate {files} -o e.csv",
        f"estimate {files} -o e.parquet {model} --smooth --members m.csv --save-noise n.json",
        f"estimate {files} -o e.csv {model} --filter reduced --noise n.json",
    ]
    code = f"""
import piggo, piggo.cli
assert [piggo.cli.main(line.split()) for line in {lines}] == [0] * {len(lines)}
structure, model = piggo.load_structure("examples/frame.yaml"), piggo.load_model("m.model")
piggo.check(structure, "examples/frame_test.csv")
piggo.estimate(structure, "examples/frame_test.csv", model, options=piggo.FilterOptions(method="open_loop"))
stream = piggo.Stream(structure, piggo.load_noise("n.json"), model)
stream.step(0.0, {{"acc2": 0.1}})
stream.save("state")
piggo.Stream.restore("state", structure, model).summary()
"""
    assert not {"torch", "matplotlib", "scipy.signal"} & modules_after(code)


@pytest.mark.slow
def test_pictures_need_no_torch(folder):
    files = "examples/frame.yaml examples/frame_test.csv"
    lines = [f"check {files}", f"estimate {files} -o e.csv --model {V1 / 'frame.model'} --report e.html"]
    loaded = modules_after(f"import piggo.cli\nassert [piggo.cli.main(line.split()) for line in {lines}] == [0, 0]")
    assert "matplotlib" in loaded
    assert "torch" not in loaded


@pytest.mark.slow
def test_help_and_the_public_names_do_not_need_the_frameworks():
    assert "numpy" not in modules_after("import piggo.cli; piggo.cli.build_parser()")
    names = "fit", "estimate", "Stream", "EdgeLaw", "Case", "SimulatedSystem", "Dynamics", "losses", "write_report"
    loaded = modules_after(f"import piggo; [getattr(piggo, name) for name in {names}]")
    assert not {*FRAMEWORKS, "torch_geometric"} & loaded


@pytest.mark.parametrize(
    ("file", "covered"),
    [
        ("model/constants.py", True),  # holds no kernel, but they freeze its numbers
        ("filters/spikes.py", True),
        ("core/compiling/lanes.py", True),
        ("systems/simulator.py", True),
        ("report/style.py", False),
    ],
)
def test_the_kernel_key_follows_what_kernels_can_see(tmp_path, file, covered):
    copy = shutil.copytree(ROOT / "piggo", tmp_path / "piggo", ignore=shutil.ignore_patterns("__pycache__"))
    assert kernel_cache.source_key(copy) == kernel_cache.source_key()
    (copy / file).write_text((copy / file).read_text() + "CHANGED = 1\n")
    assert (kernel_cache.source_key(copy) != kernel_cache.source_key()) == covered


SMALL_KERNEL = (
    "import numpy; from piggo.filters.spikes import new_gate, track_spikes as kernel;"
    "kernel(new_gate(1), numpy.zeros(1), 5.0); print(len(kernel.stats.cache_hits), kernel.stats.cache_path)"
)


@pytest.mark.slow
def test_another_installation_shares_the_kernels_unless_its_source_differs(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def hits(name, change=""):
        copy = shutil.copytree(ROOT / "piggo", tmp_path / name / "piggo", ignore=shutil.ignore_patterns("__pycache__"))
        (copy / "filters/spikes.py").write_text((copy / "filters/spikes.py").read_text() + change)
        return subprocess.check_output([sys.executable, "-c", SMALL_KERNEL], cwd=copy.parent, env=environment).split()[
            0
        ]

    assert [hits("first"), hits("second"), hits("edited", "CHANGED = 1\n")] == [b"0", b"1", b"0"]


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="the temporary folder is shared only on POSIX")
def test_with_no_writable_home_kernels_are_still_compiled_once(tmp_path):
    (tmp_path / "home").write_text("a file, in which not even root can make a folder")
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}

    def run():
        return subprocess.check_output([sys.executable, "-c", SMALL_KERNEL], env=environment, text=True).split()

    assert [run()[0], run()[0]] == ["0", "1"]
    (shared,) = tmp_path.glob("piggo-kernels-*")
    shared.chmod(0o777)  # others could now have put code there
    assert not run()[1].startswith(str(shared) + os.sep)
