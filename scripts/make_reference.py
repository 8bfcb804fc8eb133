"""Write the manual's reference pages for the commands, the config and the Python interface, from the code."""

import argparse
import ast
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import piggo
from piggo.cli.parser import build_parser

ROOT = Path(__file__).parents[1]
NOTICE = "<!-- Written by scripts/make_reference.py from {}. Change that, and run `make docs`. -->"


def table(header: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = header, ["---"] * len(header), *rows
    return "\n".join("| " + " | ".join(cell.replace("|", "or") for cell in line) + " |" for line in lines)


def _argument(action: argparse.Action) -> tuple[str, str]:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar or action.dest.upper()
    value = " ".join(value) if isinstance(value, tuple) else value + " ..." * (action.nargs == "+")
    names = [f"{name} {value}" if action.nargs != 0 else name for name in action.option_strings] or [value]
    need = " (required)" * bool(action.option_strings and action.required) + " (optional)" * (action.nargs == "?")
    return ", ".join(f"`{name}`" for name in names) + need, (action.help or "").replace("*", r"\*")


def commands() -> Iterator[str]:
    yield from ("# Commands", NOTICE.format("piggo/cli/parser.py"))
    yield (
        "`piggo COMMAND --help` prints the same in a terminal. The exit status is 0 on success, 2 for bad input, and 1 "
        "if some records\nof a campaign failed. Experiments are started with `python -m piggo.run`, and are set up by "
        "[config keys](config.md)."
    )
    (choices,) = (action.choices for action in build_parser()._actions if isinstance(action.choices, dict))
    for name, parser in choices.items():
        arguments = [_argument(action) for action in parser._actions if action.dest != "help"]
        yield from (f"## piggo {name}", parser.description, table(["argument", "meaning"], arguments))


def _description(path: Path) -> str:
    """A config file's opening comment."""
    lines = (line for line in path.read_text().splitlines() if "@package" not in line)
    return " ".join(line.lstrip("# ") for line in itertools.takewhile(lambda line: line.startswith("#"), lines))


def config() -> Iterator[str]:
    yield from ("# Config keys", NOTICE.format("conf/ and sweeps/"))
    yield (
        "These are the keys and the groups of `python -m piggo.run`. [Configuration](../configuration.md) explains how "
        "they are used.\nEach option below links to its file, whose keys can be set too, as in `system.force_rms=3`."
    )
    yield from ("## Keys and their defaults", f"```yaml\n{(ROOT / 'conf/config.yaml').read_text()}```")
    yield from (
        "The default filter adds these under `filter`:",
        f"```yaml\n{(ROOT / 'conf/filter/piggo.yaml').read_text()}```",
    )
    for group in [*sorted(path for path in (ROOT / "conf").iterdir() if path.is_dir()), ROOT / "sweeps"]:
        files = sorted(group.glob("*.yaml"))
        rows = ((f"[`{file.stem}`](../../{file.relative_to(ROOT).as_posix()})", _description(file)) for file in files)
        yield from (f"## {group.name}", table([f"`{group.name}=`", "meaning"], rows))


def _is_public(node: ast.AST) -> bool:
    return isinstance(node, ast.FunctionDef) and (
        not node.name.startswith("_") or node.name in ("__init__", "__call__")
    )


def _signature(node: ast.FunctionDef, name: str) -> str:
    text = re.sub(r"^(self|cls)\b,? ?", "", ast.unparse(node.args)).replace("'", '"')
    returns = f" -> {ast.unparse(node.returns)}".replace("'", "") if node.returns else ""
    text = re.sub(r"(?<=[\w\]\"])=", " = ", text)
    if len(name + text + returns) > 100:  # one argument on each line
        text = "".join(f"\n    {argument}," for argument in re.split(r", (?![^\[(]*[\])])", text)) + "\n"
    return f"```python\n{name}({text}){returns.removesuffix(' -> None')}\n```"


def _fields(node: ast.ClassDef, source: list[str]) -> Iterator[tuple[str, str, str]]:
    for field in node.body:
        if isinstance(field, ast.AnnAssign) and "repr=False" not in ast.unparse(field):
            has_default = isinstance(field.value, ast.Constant) and field.value.value is not None
            kind = ast.unparse(field.annotation).replace("'", "").replace("_LawInTorch", "torch.nn.Module | None")
            comment = source[field.end_lineno - 1].partition("  # ")[2]
            default = f", by default `{ast.unparse(field.value)}`" if has_default else ""
            yield f"`{ast.unparse(field.target)}`", f"`{kind}`{default}", comment.replace("[", r"\[")


def _described(name: str, item: Any) -> Iterator[str]:
    source = textwrap.dedent(inspect.getsource(item))
    node = ast.parse(source).body[0]
    yield f"### {name}"
    if isinstance(node, ast.FunctionDef):
        yield from (_signature(node, name), ast.get_docstring(node))
        return
    yield ast.get_docstring(node)
    if fields := list(_fields(node, source.splitlines())):
        yield table(["field", "type", "meaning"], fields)
    for method in filter(_is_public, node.body):
        is_property = any("property" in ast.unparse(decorator) for decorator in method.decorator_list)
        text, label = ast.get_docstring(method), name if method.name.startswith("_") else f"{name}.{method.name}"
        if method.name.startswith("_") or (text and not is_property):
            yield from (_signature(method, label), *filter(None, [text]))


def python() -> Iterator[str]:
    yield from ("# Python interface", NOTICE.format("the docstrings"))
    yield "These are all the public names of `piggo`. [Python](../python.md) shows how they are used together."
    items = {name: getattr(piggo, name) for name in piggo.__all__}
    modules = {name: items.pop(name) for name in piggo.__all__ if inspect.ismodule(items[name])}
    rows = ((f"`piggo.{name}`", ", ".join(f"`{own}`" for own in module.__all__)) for name, module in modules.items())
    yield from ("## Targets for configs", table(["module", "holds"], rows))
    for heading, is_class in ("Functions", False), ("Classes", True):
        yield f"## {heading}"
        for name in (name for name, item in items.items() if inspect.isclass(item) == is_class):
            yield from _described(name, items[name])


def pages() -> dict[Path, str]:
    return {
        ROOT / f"docs/reference/{page.__name__}.md": "\n\n".join(page()) + "\n" for page in (commands, config, python)
    }


if __name__ == "__main__":
    for path, content in pages().items():
        path.write_text(content, encoding="utf-8")
