"""certify report"""

import argparse
from pathlib import Path

from certify.cli import flags
from certify.cli.common import PROVED, Commands, command, require_output, say
from certify.problem.errors import InputError

DETAILS = """\
A .html file is a report that works offline; .png, .svg or .pdf gives its main picture.
The certificate is checked first. With more than two states, the picture shows slices
through a point of the set. This needs matplotlib."""


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = ("building.cert.json -o report.html", "cartpole.cert.json -o set.pdf --states angle,rate --at speed=0.5")
    parser = command(commands, "report", "write a report or a picture", DETAILS, *examples)
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write (default: NAME.html beside it)")
    parser.add_argument("--states", metavar="A,B", help="show the plane of these states")
    parser.add_argument("--at", action="append", default=[], metavar="NAME=VALUE", help="hold a state at this value")
    flags.add_work(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import Certificate, document_of
    from certify.api.check import check
    from certify.api.report import chosen_kind, chosen_slice

    certificate = Certificate.load(options.certificate)
    output = options.output or f"{str(Path(options.certificate).with_suffix('')).removesuffix('.cert')}.html"
    require_output(output, options.certificate)
    states = flags.plane(options)
    held = dict(_held(entry) for entries in options.at for entry in entries.split(","))
    chosen_kind(output)
    chosen_slice(document_of(certificate).system, states, held)
    check(certificate, **flags.work(options)).report(output, states, at=held)
    say(f"Checked, and written to {output}.")
    return PROVED


def _held(entry: str) -> tuple[str, float]:
    name, _, value = entry.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"--at {entry}: expected a state and a number, as in speed=0.5") from None
