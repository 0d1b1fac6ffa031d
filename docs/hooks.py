"""The pages that only the site has, so that every file in docs/ reads well as plain Markdown."""

import importlib
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
FROM_ROOT = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
MODULES = ("pvkern", "pvkern.plot", "pvkern.studies", "pvkern.simulate")
# The theme would fetch scripts from elsewhere for old browsers and for diagrams.
OWN_FILES_ONLY = "default-src 'self' 'unsafe-inline' file: data: blob:"


def on_files(files, config):
    pages = {page: _moved(name) for name, page in FROM_ROOT.items()}
    pages |= {f"reference/{name.rpartition('.')[2]}.md": _reference(name) for name in MODULES}
    for page, text in pages.items():
        files.append(File.generated(config, page, content=text))
    return files


def on_post_page(output, page, config):
    policy = f'<meta http-equiv="Content-Security-Policy" content="{OWN_FILES_ONLY}">'
    return output.replace("<head>", f"<head>{policy}", 1)


def _moved(name):
    text = (ROOT / name).read_text("utf-8").replace("](docs/", "](")
    for old, new in FROM_ROOT.items():
        text = text.replace(f"]({old}", f"]({new}")
    return text


def _reference(name):
    """A module's public names from their docstrings: functions first, then classes."""
    module = importlib.import_module(name)
    blocks = [f"# {name}", module.__doc__]
    for member in sorted(module.__all__, key=lambda member: (member[0].isupper(), member)):
        blocks.append(f"::: {name}.{member}\n    options:\n      inherited_members: true")
    return "\n\n".join(blocks)
