"""The `ufls-andes` command. Heavy imports wait inside the commands, so that help answers at once."""

import io
import os
import sys
import traceback
from collections.abc import Callable
from typing import Annotated, NoReturn

import typer

from ufls_andes import interrupts
from ufls_andes.cli import cases, day_ahead, event, export, study, sweep, tradeoff
from ufls_andes.errors import ExitStatus, InfeasibleError, InputError, SolverError
from ufls_andes.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"ufls-andes {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Design under-frequency load shedding settings, and check them in ANDES.

    Example: ufls-andes run example:ieee39 -o out

    Exit status: 0 done; 1 the settings fail, or none can meet the limits; 2 bad input; 3 inconclusive.
    """


def andes(context: typer.Context) -> None:
    """ANDES's own command line, with the relays registered. For its help, run: ufls-andes andes run --help

    Example: ufls-andes andes run case-with-relays.xlsx -r tds
    """
    from ufls_andes.plugin.registration import andes_main

    sys.argv = ["andes", *context.args]
    raise SystemExit(andes_main())


def _summary(command: Callable[..., None]) -> str:
    """The whole first sentence, which the list of commands would otherwise cut short."""
    return str(command.__doc__).splitlines()[0].partition(". ")[0].rstrip(".") + "."


for _command in (
    study.run,
    study.design,
    study.validate,
    cases.check,
    cases.init,
    export.export,
    sweep.sweep,
    tradeoff.tradeoff,
    day_ahead.day_ahead,
    event.event,
):
    app.command(short_help=_summary(_command))(_command)
app.command(
    short_help=_summary(andes),
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True, "allow_interspersed_args": False},
)(andes)


def _stop(message: object, status: ExitStatus) -> NoReturn:
    print(f"error: {message}", file=sys.stderr)
    raise SystemExit(status.value)


def main() -> None:
    """The command itself. `ufls_andes.__main__` runs it in a process that it watches."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # Windows redirects output in a code page, which may lack the letters of a name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with interrupts.remembered():
            app(prog_name="ufls-andes")
    except KeyboardInterrupt:
        raise SystemExit(ExitStatus.INTERRUPTED.value) from None
    except InputError as error:
        _stop(error, ExitStatus.BAD_INPUT)
    except InfeasibleError as error:
        _stop(error, ExitStatus.FAIL)
    except SolverError as error:
        _stop(f"{error}; nothing was judged", ExitStatus.INCONCLUSIVE)
    except Exception:
        # Python's own status for this is 1, which would read as "the settings fail".
        traceback.print_exc()
        _stop("a fault in ufls-andes stopped the study; nothing was judged", ExitStatus.INCONCLUSIVE)
