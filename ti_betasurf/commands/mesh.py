"""`betasurf mesh`."""

from functools import partial
from pathlib import Path

import click

from ti_betasurf.commands.options import PATH, backend_options
from ti_betasurf.errors import BetasurfError


@click.command("mesh")
@click.argument("run_path", metavar="RUN", type=PATH)
@click.option(
    "--out",
    type=PATH,
    metavar="FILE",
    help="A .ply, .obj, .glb or .stl.  [default: RUN/remeshed.ply, or .glb with --texture]",
)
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
    from ti_betasurf.io.meshes import require_mesh_suffix, write_mesh
    from ti_betasurf.io.ownership import require_replaceable
    from ti_betasurf.io.runs.folder import RunFolder
    from ti_betasurf.io.textured_meshes import companions_of, write_textured
    from ti_betasurf.io.unmarked import is_unmarked_mesh
    from ti_betasurf.mesh.simplify import simplify
    from ti_betasurf.pipeline.saved_run import open_run
    from ti_betasurf.rendering.choice import open_backend
    from ti_betasurf.scene.views import up_axis

    out = out or run_path / ("remeshed.glb" if texture else "remeshed.ply")
    require_mesh_suffix(out)
    companions = companions_of(out).values() if texture else ()
    if not overwrite and RunFolder(out.resolve().parent).holds(out):
        raise BetasurfError(f"{out}: is part of a run. Choose another --out, or add --overwrite.")
    require_replaceable(
        [out], overwrite, partial(is_unmarked_mesh, fitted=RunFolder(run_path).mesh)
    )
    require_replaceable(companions, overwrite)
    run = open_run(run_path)
    opener = partial(open_backend, backend, device)
    whole = run.mesh(opener, watertight=watertight, voxel=voxel, detail=detail)
    mesh = simplify(whole, faces) if faces and faces < len(whole.faces) else whole
    up, unit = up_axis(run.record.views), run.record.unit
    if texture:
        from ti_betasurf.texture.bake import bake

        record, views = run.record, run.photographs()
        baked = bake(mesh, whole, views, texture, record.in_room, record.on_ground)
        write_textured(baked, out, up, unit)
    else:
        write_mesh(mesh, out, up, unit)
    click.echo(f"{out}: {len(mesh.faces)} faces, {'closed' if mesh.is_watertight else 'open'}")
