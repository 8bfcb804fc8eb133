"""For MkDocs. A page's links to files elsewhere in the checkout become links to copies of them in the site."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
LINK = re.compile(r"(?<=\]\()\.\./[^)#]+")


def _copy_of(link: str, page: str) -> tuple[Path, str] | None:
    """The file outside `docs` that a link names, and its place in the site. A browser shows `.txt` as it is."""
    target = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page), link))
    return None if target.startswith("docs/") else (ROOT / target, f"source/{target}.txt")


def on_files(files: Files, config: Any) -> Files:
    pages = files.documentation_pages()
    copies = {_copy_of(link, page.src_uri) for page in pages for link in LINK.findall(page.content_string)}
    for source, place in filter(None, copies):
        if source.is_file():  # or else MkDocs reports the link
            files.append(File.generated(config, place, abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    def moved(link: re.Match[str]) -> str:
        copy = _copy_of(link[0], page.file.src_uri)
        return posixpath.relpath(copy[1], posixpath.dirname(page.file.src_uri) or ".") if copy else link[0]

    return LINK.sub(moved, markdown)
