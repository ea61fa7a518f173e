"""certify example"""

import argparse

from certify.cli.common import PROVED, Commands, command, say


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "print a bundled problem file"
    parser = command(commands, "example", summary, "Without a name, it lists them.", "building > building.toml")
    parser.add_argument("name", metavar="NAME", nargs="?", help="which problem")
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify import examples
    from certify.output.terminal import table

    if options.name:
        print(examples.text(options.name), end="")
    else:
        say(*table({name: examples.text(name).partition("\n")[0].lstrip("# ") for name in examples.names()}))
    return PROVED
