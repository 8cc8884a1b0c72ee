"""`betasurf mesh`."""

from functools import partial
from pathlib import Path

import click

from ti_betasurf.commands.options import PATH, backend_options, one_of
from ti_betasurf.scene.units import sides_in


@click.command("mesh")
@click.argument("run_path", metavar="RUN", type=PATH)
@click.option(
    "--out",
    type=PATH,
    metavar="FILE",
    help="A .ply, .obj, .glb, .stl, .3mf or .usdz.  [default: RUN/remeshed.ply, or as --for or "
    "--texture needs]",
)
@click.option(
    "--for",
    "purpose",
    type=one_of(["print", "web", "iphone"]),
    help="Upright and at its true size: a 3MF or STL in millimetres, a GLB under 2 MB, or a USDZ.",
)
@click.option("--size", metavar="LENGTH", help="The longest side, as in 85mm, 8.5cm or 3.3in.")
@click.option(
    "--between", nargs=2, metavar="X,Y,Z X,Y,Z", help="Points of mesh.ply that are --size apart."
)
@click.option("--up", metavar="AXIS", help="Stand it with this way up: z, -y, or as in 0,0.2,1.")
@click.option("--cut-base", metavar="LENGTH", help="Cut the base flat, as in 2mm or 3%.")
@click.option(
    "--watertight/--no-watertight",
    default=None,
    help="A closed mesh, or a TSDF of only what was seen.  [default: as fitted]",
)
@click.option("--faces", type=click.IntRange(min=4), metavar="N", help="Simplify to this many.")
@click.option(
    "--texture",
    type=click.IntRange(64, 8192),
    metavar="SIZE",
    help="Bake maps of SIZE×SIZE texels, for a .glb or .obj. With --faces, a normal map too.",
)
@click.option("--voxel", type=float, help="As a share of the object's size.  [default: as fitted]")
@click.option(
    "--detail/--no-detail",
    default=None,
    help="The run's detailed mesh, or a new one of its surfels alone.  [default: as fitted]",
)
@click.option("--overwrite", is_flag=True, help="Let --out replace a file of yours or of a run.")
@backend_options
def command(
    run_path: Path,
    out: Path | None,
    purpose: str | None,
    size: str | None,
    between: tuple[str, str] | None,
    up: str | None,
    cut_base: str | None,
    watertight: bool | None,
    faces: int | None,
    texture: int | None,
    voxel: float | None,
    detail: bool | None,
    overwrite: bool,
    backend: str,
    device: str | None,
) -> None:
    """Export RUN's mesh, or extract another from its surfels, without refitting."""
    from ti_betasurf.mesh.finishing import Finish
    from ti_betasurf.pipeline.mesh_export import export_mesh
    from ti_betasurf.pipeline.saved_run import SavedRun
    from ti_betasurf.rendering.choice import open_backend

    opener, finish = partial(open_backend, backend, device), Finish.of(size, between, up, cut_base)
    mesh_of = partial(
        SavedRun.mesh, open_backend=opener, detail=detail, watertight=watertight, voxel=voxel
    )
    out, result = export_mesh(
        run_path, out, mesh_of, opener, finish, purpose, faces, texture, overwrite
    )
    mesh = result.mesh
    sides = f", {sides_in(mesh.extents, result.unit)}" if result.unit else ""
    click.echo(
        f"{out}: {len(mesh.faces)} faces, {'closed' if mesh.is_watertight else 'open'}{sides}"
    )
