"""The options that choose a plant's law."""

import argparse
from typing import Any


def add_law_options(parser: argparse.ArgumentParser, *, tuned: bool, costed: bool = True) -> None:
    group = parser.add_argument_group("for a plant, which has [inputs]")
    group.add_argument("--gain", metavar="FILE", help="the K of u = u* - K(x - x*) (default: by LQR)")
    group.add_argument("--saturate", action="store_true", help="clip the law to the inputs' bounds")
    if tuned:
        group.add_argument("--law", choices=["lqr", "largest"], default="lqr", help="largest: tune the gain for size")
        group.add_argument("--cost-at-most", type=float, metavar="C", help="times LQR's cost, for that (default: 1.5)")
    elif costed:
        group.add_argument(
            "--terminal-cost", metavar="FILE", help="decide too whether (x - x*)ᵀ·P·(x - x*) falls enough"
        )


def law_options(options: argparse.Namespace) -> dict[str, Any]:
    return {
        key: getattr(options, key)
        for key in ("law", "gain", "saturate", "cost_at_most", "terminal_cost")
        if key in options
    }
