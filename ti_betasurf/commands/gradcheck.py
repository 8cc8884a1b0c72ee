"""`betasurf gradcheck`."""

import click

from ti_betasurf.commands.options import backend_options
from ti_betasurf.commands.table import format_table


@click.command("gradcheck")
@backend_options
def command(backend: str, device: str | None) -> None:
    """Check the adjoints against finite differences and an oracle.

    With --backend auto, every backend that runs here is checked, and they are compared.
    """
    from ti_betasurf.rendering.choice import open_backend
    from ti_betasurf.verify.checks import WIDEST_INTERVAL, run_checks
    from ti_betasurf.verify.groups import GROUPS

    first = open_backend(backend, device)
    names = [first.name, "taichi"] if backend == "auto" and first.name != "taichi" else [first.name]
    columns = {}
    for title, outcomes in run_checks(names, device):
        click.echo(f"Checked {title}", err=True)
        columns[title] = outcomes

    rows = [
        [
            group,
            *(f"{one.error:.1e} {'≤' if one.passed else 'FAILS'} {one.bound:.1e}" for one in cells),
        ]
        for group in GROUPS
        for cells in [[outcomes[group] for outcomes in columns.values()]]
    ]
    click.echo(format_table(["parameter", *columns], rows))
    click.echo(
        "Each cell is the worst relative error over the scenes, and its bound. For indirect light "
        f"the bound is a 99.9% confidence interval, which must be under {WIDEST_INTERVAL:.0%}."
    )
    failures = [
        f'{group} in {title}, on the scene "{outcome.case}"'
        for title, outcomes in columns.items()
        for group, outcome in outcomes.items()
        if not outcome.passed
    ]
    if failures:
        raise click.ClickException(
            f"The gradients are wrong on {first.device}: {'; '.join(failures)}."
        )
    click.echo(f"All gradients agree on {first.device}.")
