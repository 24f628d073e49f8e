"""The command line: arguments in, tables out. It imports only the command that is run."""

import gc
import sys

from emgraph import __version__, catalog
from emgraph.cli.help import overview
from emgraph.cli.process import prepare_process, stop_code
from emgraph.runtime.errors import UsageError, near_matches, printable


def main() -> None:
    name, *arguments = sys.argv[1:] or [""]
    if name in ("-h", "--help", "--version"):
        print(f"emgraph {__version__}" if name == "--version" else overview())
        return
    if name not in catalog.functions():
        hint = near_matches(name, catalog.functions()) or " `emgraph --help` lists them."
        problem = f"emgraph: there is no command {printable(name)!r}.{hint}"
        print(problem if name else overview(), file=sys.stderr)
        sys.exit(UsageError.exit_code)
    prepare_process()
    try:
        from emgraph.cli.app import app_for

        app_for(catalog.declaration(name))(arguments, prog_name=f"emgraph {name}")
    except KeyboardInterrupt:  # while the command was being loaded
        sys.exit(stop_code() or 130)
    finally:
        gc.freeze()  # or the interpreter spends a third of a small job's time collecting at exit
