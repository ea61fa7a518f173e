"""certify run"""

import argparse
from pathlib import Path

from certify.cli import flags
from certify.cli.common import PROVED, Commands, command, require_output, say, say_json
from certify.cli.show import as_json

DETAILS = """\
By default it seeks coverage 0.99 at the least depth. Coverage is the share of the maximal
set, and depth is how many times a membership test applies f. The certificate is written
only after the checker has accepted it."""


def add(commands: Commands) -> argparse.ArgumentParser:
    summary = "find an invariant set and write its certificate"
    parser = command(commands, "run", summary, DETAILS, "building.toml", "building.toml --max-depth 2 -o set.json")
    parser.add_argument("-o", "--output", metavar="CERT", help="where to write (default: NAME.cert.json beside it)")
    parser.add_argument("--max-depth", type=int, metavar="D", help="give the largest set found within this depth")
    parser.add_argument("--max-rows", type=int, metavar="N", help="allow N inequalities beyond X's own limits")
    parser.add_argument("--coverage", type=float, metavar="C", help="stop at this estimated coverage")
    parser.add_argument("--maximal", action="store_true", help="prove the maximal set exactly, or be undecided")
    parser.add_argument("--tube", action="store_true", help="all that surely reaches a core: larger, but no margins")
    parser.add_argument("--smallest", action="store_true", help="with disturbances: the error set of tube MPC")
    parser.add_argument("--volume", action="store_true", help="prove a lower bound on coverage (up to 3 states)")
    parser.add_argument("--converges", action="store_true", help="also prove that every orbit from the set converges")
    plant = flags.add_law(parser)
    plant.add_argument("--law", choices=["lqr", "largest"], default="lqr", help="largest: tune the gain for size")
    plant.add_argument("--cost-at-most", type=float, metavar="C", help="times LQR's cost, for that (default: 1.5)")
    flags.add_lift(parser)
    flags.add_search(parser)
    return parser


def execute(options: argparse.Namespace) -> int:
    from certify.api.problem import Problem
    from certify.output.terminal import set_point_facts, summary_lines

    problem = Problem.load(options.problem)
    output = options.output or str(Path(options.problem).with_suffix(".cert.json"))
    require_output(output, options.problem, options.gain)
    from certify.api.certificate import held_set_points
    from certify.api.run import run

    certificate = run(
        problem,
        max_depth=options.max_depth,
        max_rows=options.max_rows,
        coverage=options.coverage,
        maximal=options.maximal,
        tube=options.tube,
        smallest=options.smallest,
        volume=options.volume,
        converges=options.converges,
        **flags.law(options),
        **flags.lift(options),
        **flags.search(options),
    )
    certificate.save(output)
    if options.json:
        say_json(verdict="proved", **as_json(certificate), certificate=output)
        return PROVED
    facts = {"depth": certificate.depth, "rows": certificate.rows, **certificate.notes}
    facts |= {**set_point_facts(held_set_points(certificate)), "written to": output}
    say(*summary_lines(problem.name, certificate.claims, facts))
    return PROVED
