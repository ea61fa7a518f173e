"""The flags that several commands share. Each `add_…` has a function that gives the API's arguments for them."""

import argparse
from typing import Any

from certify.cli.common import progress


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, with exact numbers as strings")


def add_work(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--time-limit", type=float, default=600.0, metavar="S", help="seconds, at most (default: 600)")
    parser.add_argument("--jobs", type=int, metavar="N", help="processes to use (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="send the covers to this Dask cluster, and trust it")


def work(options: argparse.Namespace) -> dict[str, Any]:
    from certify.workers.working import available_cores

    jobs = available_cores() if options.jobs is None else options.jobs
    return {"time_limit": options.time_limit, "jobs": jobs, "scheduler": options.scheduler}


def add_search(parser: argparse.ArgumentParser, *, effort: bool = True) -> None:
    """What every command takes that searches on a problem."""
    parser.add_argument("problem", metavar="PROBLEM", help="the problem file")
    add_json(parser)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    if effort:
        parser.add_argument("--effort", type=float, default=1.0, metavar="F", help="multiply every budget by F")
    add_work(parser)


def search(options: argparse.Namespace) -> dict[str, Any]:
    return {"progress": None if options.quiet else progress(), **_given(options, "effort"), **work(options)}


def add_law(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("for a plant, which has [inputs]")
    group.add_argument("--gain", metavar="FILE", help="the K of u = u* - K(x - x*) (default: by LQR)")
    group.add_argument("--saturate", action="store_true", help="clip the law to the inputs' bounds")
    return group


def law(options: argparse.Namespace) -> dict[str, Any]:
    """With those that a command has added to the group."""
    return _given(options, "gain", "saturate", "law", "cost_at_most", "terminal_cost")


def add_observable(parser: argparse.ArgumentParser) -> None:
    text = "a function of the states, which follows them in the lift; may be repeated"
    parser.add_argument("--observable", action="append", default=[], metavar="EXPR", help=text)


def add_lift(parser: argparse.ArgumentParser) -> None:
    """The observables, how their model is fitted, and how its mismatch is bounded."""
    add_observable(parser)
    parser.add_argument("--fit", choices=["least-squares", "minimax"], default="least-squares", help="how to fit")
    kinds = ["adaptive", "grid", "random"]
    parser.add_argument("--covering", choices=kinds, default=kinds[0], help="how to bound the mismatch")
    parser.add_argument("--step", metavar="ETA", help="η of a grid or random covering (default: chosen to suit)")
    parser.add_argument("--confidence", type=float, metavar="P", help="that the random draw covers (default: 0.99)")
    parser.add_argument("--seed", type=int, metavar="N", help="of the random draw (default: 0)")


def lift(options: argparse.Namespace) -> dict[str, Any]:
    return {"observables": options.observable, **_given(options, "fit", "covering", "step", "confidence", "seed")}


def plane(options: argparse.Namespace) -> list[str] | None:
    """The names after --states."""
    return [name.strip() for name in options.states.split(",")] if options.states else None


def _given(options: argparse.Namespace, *keys: str) -> dict[str, Any]:
    return {key: getattr(options, key) for key in keys if key in options}
