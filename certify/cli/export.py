"""certify export"""

import argparse
import sys

from certify.cli import flags
from certify.cli.common import PROVED, Commands, command, require_output, say

DETAILS = """\
The file stands alone, and gives margins g(x) that are all <= 0 exactly on the set, the
limits included. The certificate is checked first. Rows that are proved to follow from the
others are left out. With --to coq, it is instead a theorem about your system, which coqc checks.
With --to filter, it is a safety filter for a plant in C, which passes an input only if it can
prove that safe."""


def add(commands: Commands) -> argparse.ArgumentParser:
    examples = ("building.cert.json --to c -o set.c", "building.cert.json --to casadi -o set.casadi --tolerance 1e-6")
    parser = command(
        commands, "export", "write the set as code for a controller, or as a Coq proof", DETAILS, *examples
    )
    parser.add_argument("certificate", metavar="CERT", help="the certificate")
    parser.add_argument(
        "--to",
        choices=["python", "c", "casadi", "json", "coq", "filter"],
        help="the format (default: by FILE's ending)",
    )
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="where to write")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.0,
        metavar="T",
        help="tighten, so that g(x) <= T means that x is in the set",
    )
    parser.add_argument(
        "--prefix", metavar="NAME", help="for C or a filter: begin each name with NAME_, to link several"
    )
    flags.add_work(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.certificate import Certificate, document_of
    from certify.api.check import check
    from certify.api.export import Exporter, requested

    certificate = Certificate.load(options.certificate)
    require_output(options.output, options.certificate)
    document = document_of(certificate)
    request = requested(document, options.output, options.to, options.tolerance, options.prefix)
    check(certificate, **flags.work(options))
    rows, described, depth, warnings, beside, removed, theorems = Exporter(document).write(request)
    saved = f", down from {described}" if rows < described else ""
    margins = f"depth {depth}, {rows} margin{'s' * (rows != 1)}{saved}"
    held = {
        "coq": f"{theorems}, for coqc to check",
        "filter": f"a safety filter that looks up to {depth + 1} step{'s' * (depth > 0)} ahead",
    }.get(request.to, margins)
    say(f"Checked, and written to {options.output}: {held}.")
    if document.system.flows:
        say("Its claim is for the exact flow, between the samples too.")
    if beside:
        say(f"Beside it: {', '.join(path.name for path in beside)}.")
    if removed:
        say(f"Removed, as part of an older export: {', '.join(path.name for path in removed)}.")
    for warning in warnings:
        say(f"certify: warning: {warning}", file=sys.stderr)
    return PROVED
