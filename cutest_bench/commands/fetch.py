"""Clone a collection of SIF files into the user's cache, or update it."""

from argparse import ArgumentParser, Namespace

from cutest_bench import sif


def declare(parser: ArgumentParser) -> None:
    parser.add_argument(
        "url",
        nargs="?",
        default=sif.DEFAULT_URL,
        metavar="URL",
        help="a git repository (default: %(default)s)",
    )


def execute(arguments: Namespace) -> int:
    folder = sif.fetch(arguments.url)
    print(f"{len(sif.names(folder))} problems are in {folder}")
    return 0
