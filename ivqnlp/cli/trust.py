"""The flag that every command with a case file shares."""

import argparse


def add_trust_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--trust-ipopt-options",
        action="store_true",
        help="let the case's Ipopt options touch files and load libraries",
    )
