"""Solve a model, and print its prices and quantities."""

import argparse
import json
import sys

from tqdm import tqdm

from .._driver import Iteration, solve
from .arguments import add_limit_arguments, add_model_arguments, assignment, configured, limits, load_model
from .report import as_json, as_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("--method", default="auto", help="a name from `vi-decomp list` (default: auto)")
    parser.add_argument(
        "--option", type=assignment, action="append", default=[], metavar="NAME=VALUE", help="a method option"
    )
    add_limit_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(options: argparse.Namespace) -> int:
    method = configured(options.method, dict(options.option))
    problem = load_model(options)
    with tqdm(desc=options.method, file=sys.stderr, disable=None, leave=False) as progress:

        def show(iteration: Iteration) -> None:
            progress.set_postfix_str(f"error {iteration.error:.1e}", refresh=False)
            progress.update(iteration.iteration - progress.n)

        result = solve(problem, method, callback=show, **limits(options))
    print(json.dumps(as_json(result), allow_nan=False) if options.json else as_text(result))
    return 0 if result.success else 1
