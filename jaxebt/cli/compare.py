"""jaxebt compare"""

import argparse

import jaxebt


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("fits", nargs="+", metavar="FIT", help="the folders that 'jaxebt fit' wrote, two or more")


def run(args: argparse.Namespace) -> None:
    table = jaxebt.compare_fits({folder: folder for folder in args.fits})
    print(table.reset_index().to_string(index=False, float_format="{:.2f}".format))
