"""An argument parser whose complaints are InputErrors, with suggestions."""

import argparse
from typing import Any, NoReturn

from optrel.cli import streams
from optrel.errors import InputError, suggest


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later flag shares it.
        super().__init__(allow_abbrev=False, **options)

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        flags = [flag for action in self._actions for flag in action.option_strings]
        words = list(args)
        for word in words[: words.index("--")] if "--" in words else words:
            flag = word.partition("=")[0]
            if (flag[:2] == "--" and flag not in flags) or flag[:1] in ("–", "—", "−"):
                self.error(f"unknown flag '{flag}'.{suggest(flag, flags)}")
        return super().parse_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}\nSee '{self.prog} --help'.")

    def print_help(self, file: Any = None) -> None:
        streams.emit(self.format_help().rstrip())
