"""`betasurf eval`: how far a mesh is from a reference."""

import json
from dataclasses import asdict
from pathlib import Path

import click


@click.command("eval")
@click.argument("mesh", type=click.Path(path_type=Path))
@click.argument("reference", type=click.Path(path_type=Path))
@click.option("--json", "as_json", is_flag=True, help="Print the unscaled figures as JSON.")
def command(mesh: Path, reference: Path, as_json: bool) -> None:
    """Measure the Chamfer distance and the normal error from MESH to REFERENCE.

    Accuracy is the mean distance from MESH to REFERENCE, completion the mean distance back, and
    Chamfer their mean. Point to point is the paper's protocol: 50,000 samples on each mesh, with
    no alignment. Point to surface is free of the gaps between samples. The normal error is the
    mean angle between each sample's face and the nearest face of the other mesh.
    """
    from ti_betasurf.io.meshes import read_in_one_frame
    from ti_betasurf.mesh.chamfer import chamfer

    figures = asdict(chamfer(*read_in_one_frame(mesh, reference)))
    if as_json:
        click.echo(json.dumps(figures, indent=2))
        return
    click.echo(f"{'':10}{'point to point':>18}{'×100':>10}{'point to surface':>20}{'×100':>10}")
    for name in ("chamfer", "accuracy", "completion"):
        point, surface = figures[name], figures[f"surface_{name}"]
        click.echo(f"{name:10}{point:18.6g}{100 * point:10.3f}{surface:20.6g}{100 * surface:10.3f}")
    click.echo(f"normal error {figures['normal_error']:.2f}°")
