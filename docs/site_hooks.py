"""Hooks for MkDocs. They make pages of the README, the examples and the API, and lead the manual's links to them.

The pages' links are written for the repository, so that they can be read there too.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parent.parent
PACKAGE = "regip_core"
# A link to a file, or a block of code, which is passed over.
LINK = re.compile(r"```.*?```|\]\((?!\w+:|#)([^)#\s]+)", re.S)
EXPORTS = re.compile(r'^__all__\b.*= \[\s*"', re.M)


def address(path):
    """Where a file of the repository is in the site."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return "index.md" if path == "README.md" else path if path.endswith(".md") else f"{path}.md"


def target(page, link):
    return posixpath.normpath(posixpath.join(posixpath.dirname(page), link))


def listed(pattern):
    return sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob(pattern))


def text(path):
    return (ROOT / path).read_text("utf-8")


def outside_files():
    """The README, the examples, and whatever else outside docs/ the pages lead to."""
    pages = ["README.md", *listed("docs/*.md")]
    found = {"README.md", *listed("examples/*.py")}
    for page in pages:
        for path in (target(page, link) for link in LINK.findall(text(page)) if link):
            if not path.startswith("docs/") and path not in found and (ROOT / path).is_file():
                found.add(path)
                pages += [path] * path.endswith(".md")
    return sorted(found)


def public_modules():
    """Those that export something, unless the subpackage that holds them speaks for them."""
    paths = (path for path in listed(f"{PACKAGE}/**/*.py") if EXPORTS.search(text(path)))
    names = [path.removesuffix(".py").removesuffix("/__init__").replace("/", ".") for path in paths]
    return sorted(name for name in names if name.rpartition(".")[0] not in set(names) - {PACKAGE})


def on_config(config):
    if unlisted := [page for page in map(address, listed("docs/*.md")) if repr(page) not in repr(config.nav)]:
        config.nav.append({"More": unlisted})
    config.nav.append({"Examples": [{Path(path).stem: address(path)} for path in listed("examples/*.py")]})
    reference = [{name.removeprefix("regip_core."): f"reference/{name}.md"} for name in public_modules()]
    config.nav.append({"API reference": reference})


def on_files(files, config):
    for path in outside_files():
        language = "python" if path.endswith(".py") else "text"
        content = text(path) if path.endswith(".md") else f"# {path}\n\n````{language}\n{text(path)}````\n"
        file = File.generated(config, address(path), content=content, inclusion=InclusionLevel.NOT_IN_NAV)
        file.origin = path
        files.append(file)
    for name in public_modules():
        files.append(File.generated(config, f"reference/{name}.md", content=f"# {name}\n\n::: {name}\n"))


def on_page_markdown(markdown, page, **_):
    origin, folder = getattr(page.file, "origin", f"docs/{page.file.src_uri}"), posixpath.dirname(page.file.src_uri)

    def relinked(match):
        return "](" + posixpath.relpath(address(target(origin, match[1])), folder or ".") if match[1] else match[0]

    return LINK.sub(relinked, markdown)
