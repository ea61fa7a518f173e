"""certify contains"""

import argparse
import sys

from certify.cli.common import PROVED, Commands, command

DETAILS = """\
Prints inside, outside or unknown for each point, in order. The file's header names the
states. This does not prove the certificate again; `certify check` does."""


def add(commands: Commands) -> argparse.ArgumentParser:
    parser = command(commands, "contains", "say which points are in the set", DETAILS, "building.cert.json points.csv")
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument("points", metavar="POINTS", nargs="?", default="-", help="a CSV file, or - for standard input")
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import VERDICTS, Certificate, description_of, document_of
    from certify.certificate.membership import Membership
    from certify.frontends.points import read_points

    certificate = Certificate.load(options.certificate)
    system = document_of(certificate).system
    membership, lines = Membership(system, description_of(certificate)), [f"{word}\n" for word in VERDICTS]
    for block in read_points(options.points, system.state_names):
        sys.stdout.write("".join([lines[code] for code in membership.classify(block.values, block.exact).tolist()]))
    return PROVED
