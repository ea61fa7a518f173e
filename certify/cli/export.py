"""certify export"""

import argparse
import sys

from certify.cli.common import PROVED, Commands, add_work_options, command, require_output, say, work_options

DETAILS = """\
The file stands alone, and gives margins g(x) that are all <= 0 exactly on the set, the
limits included. The certificate is checked first. Rows that are proved to follow from the
others are left out."""


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = ("building.cert.json --to c -o set.c", "building.cert.json --to casadi -o set.casadi --tolerance 1e-6")
    parser = command(commands, "export", "write the set as code for a controller", DETAILS, *examples)
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument(
        "--to", choices=["python", "c", "casadi", "json"], help="the format (default: by FILE's ending)"
    )
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="where to write")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.0,
        metavar="T",
        help="tighten, so that g(x) <= T means that x is in the set",
    )
    add_work_options(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import Certificate
    from certify.api.check import check
    from certify.api.export import NOT_SMOOTH, chosen_format, export

    certificate = Certificate.load(options.certificate)
    require_output(options.output, options.certificate)
    to = chosen_format(certificate, options.output, options.to, options.tolerance)
    check(certificate, **work_options(options))
    rows, described, depth, smooth = export(certificate, options.output, to, options.tolerance)
    saved = f", down from {described}" if rows < described else ""
    say(f"Checked, and written to {options.output}: depth {depth}, {rows} margin{'s' * (rows != 1)}{saved}.")
    if not smooth:
        say(f"certify: warning: {NOT_SMOOTH}", file=sys.stderr)
    return PROVED
