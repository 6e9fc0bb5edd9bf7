"""`ivqnlp export CASE.toml --out DIR`."""

import argparse
import contextlib
import sys

from ivqnlp.errors import InputError
from ivqnlp.export.targets import PORTABLE_CPUS, chosen_target
from ivqnlp.io.atomic import atomic_path, check_output_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", metavar="CASE.toml", help="the site, and the forecast for the example")
    parser.add_argument("--out", metavar="DIR", required=True, help="write the library and its example here")
    parser.add_argument("--target", choices=PORTABLE_CPUS, help="build for another kind of machine")
    parser.add_argument(
        "--native", action="store_true", help="use all of this processor, and run on no older one"
    )


def run(args: argparse.Namespace) -> int:
    from ivqnlp.cli import summary
    from ivqnlp.export import bundle
    from ivqnlp.io.case.reader import read_case

    folder, target = check_output_folder(args.out, *bundle.FILES), chosen_target(args.target, args.native)
    # No option of Ipopt's is run here, and trusting them lets each be refused by name.
    case = read_case(args.case, trust_ipopt_options=True)
    try:
        files = bundle.case_files(
            case.site, case.forecast, case.initial_soc, case.end, case.options, case.plant
        )
    except InputError as error:
        raise InputError(f"{args.case}: {error}") from None
    files |= bundle.library_files(target, _say_why_it_waits)
    with contextlib.ExitStack() as written:  # No file is replaced before all are written.
        for name, content in files.items():
            written.enter_context(atomic_path(folder / name)).write_bytes(content)
    summary.print_rows(
        [
            summary.pack_row(case.site),
            ("Library", f"{len(files[bundle.SHARED]) / 1e6:.2f} MB for {target.name}, CPU {target.cpu}"),
            ("Wrote", f"{', '.join(bundle.FILES)} in {folder}"),
            ("Next", "run make && ./example there"),
        ]
    )
    return 0


def _say_why_it_waits() -> None:
    print("ivqnlp: compiling the C library, which takes minutes. It is kept for later runs.", file=sys.stderr)
