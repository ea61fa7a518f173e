"""certify network"""

import argparse

from certify.cli.common import PROVED, Commands, command

DETAILS = """\
Put the tables into a problem file, whose dynamics can then use the result by its name. The weights keep their exact
binary values, and the network is evaluated over the reals. It needs the onnx package."""


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "print an ONNX network as parameters and definitions"
    parser = command(commands, "network", summary, DETAILS, "policy.onnx --input angle --input rate >> pendulum.toml")
    parser.add_argument("file", metavar="FILE", help="a network, in ONNX")
    parser.add_argument("--input", action="append", metavar="EXPR", help="once for each input (default: x1, x2, …)")
    parser.add_argument("--output", action="append", metavar="NAME", help="once for each output to keep (default: all)")
    parser.add_argument("--name", default="u", metavar="NAME", help="of the result (default: u)")
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.network import network

    print(f"\n{network(options.file, outputs=options.output).text(options.input, options.name)}", end="")
    return PROVED
