"""`optrel example`: starter problems, which ship with the package."""

import argparse
import tomllib
from pathlib import Path

from optrel.cli.streams import emit, tell
from optrel.errors import InputError, choose
from optrel.paths import examples_folder
from optrel.results.table import Grid, as_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list them")
    parser.add_argument("--output", metavar="FILE", help="default: NAME.toml; - prints it")


def run(arguments: argparse.Namespace) -> int:
    stored = sorted((examples_folder() / "starters").glob("*.toml"))
    texts = {file.name.removesuffix(".toml"): file.read_text("utf-8") for file in stored}
    if arguments.name is None:
        if arguments.output is not None:
            raise InputError(f"name the example to write: {', '.join(texts)}")
        rows = [[name, tomllib.loads(text)["title"]] for name, text in texts.items()]
        emit(as_text([Grid(["example", "title"], rows)]))
        return 0
    name = choose("example", arguments.name.removesuffix(".toml"), texts)
    if arguments.output == "-":
        emit(texts[name].rstrip())
        return 0
    path = Path(arguments.output or f"{name}.toml")
    _create(path, texts[name].encode())
    command = "design" if "design" in tomllib.loads(texts[name]) else "solve"
    tell(f"wrote '{path}'. Solve it with: optrel {command} {path}")
    return 0


def _create(path: Path, content: bytes) -> None:
    """Write a new file. One that is there already may hold the user's work."""
    try:
        if path.is_file() and path.read_bytes() in (content, b""):
            path.write_bytes(content)
            return
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        raise InputError(f"'{path}' is there already; name another with --output") from None
    except OSError as error:
        raise InputError(f"cannot write '{path}': {error.strerror}") from None
