"""The `optrel` command. A subcommand's module is imported only when it is called for."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from optrel.cli import streams
from optrel.cli.parser import Parser
from optrel.cli.startup import import_pyomo_without_statistics
from optrel.errors import InputError, OptrelError, choose
from optrel.version import __version__

# Each has a module of its name, with `add_arguments(parser)` and `run(arguments) -> int`.
COMMANDS = {
    "solve": "bound a quantity of a problem file",
    "sweep": "bound it for each value of a constant or a parameter",
    "design": "find the cheapest design that meets the target",
    "show": "print, plot or report a stored result",
    "model": "show or export the program of one bound",
    "sensitivities": "all sensitivities of the failure probability, in one table",
    "fit": "compare the families of distributions on measurements",
    "compare": "run a solver study",
    "solvers": "list the back-ends, and what each can do",
    "example": "write out a starter problem",
}
DONE, INCOMPLETE, BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 0, 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status. Without `argv`, it owns the process."""
    with streams.guarded(for_good=argv is None):
        try:
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
        except OptrelError as error:
            streams.tell(f"error: {error}")
            return BAD_INPUT if isinstance(error, InputError) else INCOMPLETE
        except MemoryError:
            streams.tell("error: out of memory")
            return INCOMPLETE
        except KeyboardInterrupt:
            streams.tell("interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            return PIPE_CLOSED
        except SystemExit as leaving:  # after --help
            return leaving.code if isinstance(leaving.code, int) else INCOMPLETE


def _dispatch(words: list[str]) -> int:
    if words[:1] in ([], ["-"], ["--"]):
        raise InputError(f"a command is needed.\n\n{_overview().format_help()}".rstrip())
    if words[0].startswith("-") or words == ["help"]:
        _overview().parse_args(["--help"] if words == ["help"] else words[:1])
        streams.emit(f"optrel {__version__}")
        return DONE
    if words[0].endswith(".toml"):
        raise InputError(f"a command is needed. Did you mean 'optrel solve {words[0]}'?")
    name = choose("command", words[0], COMMANDS)
    module = import_module(f"optrel.cli.{name}")
    parser = Parser(prog=f"optrel {name}", description=COMMANDS[name].capitalize() + ".")
    module.add_arguments(parser)
    arguments = parser.parse_args(words[1:], argparse.Namespace(command=name))
    if name not in ("example", "show"):
        import_pyomo_without_statistics()
    return int(module.run(arguments))


def _overview() -> Parser:
    listing = "\n".join(f"  {name:<15}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        prog="optrel",
        usage="optrel COMMAND [ARGUMENTS]",
        description=f"Reliability bounds under imprecise knowledge.\n\ncommands:\n{listing}",
        epilog="To begin:\n  optrel example beam\n  optrel solve beam.toml --plot beam.png",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    return parser
