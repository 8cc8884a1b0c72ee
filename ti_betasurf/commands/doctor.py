"""`betasurf doctor`."""

import platform
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import click

from ti_betasurf.errors import BetasurfError


@click.command("doctor")
def command() -> None:
    """List the backends and devices that work here, and what is missing."""
    from sycl_backend.runtime import SyclError
    from ti_betasurf.cache import cache_folder

    click.echo(f"Python {platform.python_version()} on {platform.system()} {platform.machine()}")
    click.echo(f"Compiled kernels are kept in {cache_folder()}")
    sections: dict[str, Callable[[], Iterator[str]]] = {
        "--backend sycl": _sycl,
        "--backend cpp": _cpp,
        "--backend taichi": _taichi,
        "Open3D, for `synth` and for exact distances to a surface": _open3d,
        "Optional": _extras,
    }
    for title, lines in sections.items():
        click.echo(title)
        try:
            for line in lines():
                click.echo(f"  {line}")
        except (BetasurfError, SyclError) as error:
            click.echo(f"  missing: {error}")


def _sycl() -> Iterator[str]:
    from ti_betasurf.rendering.choice import sycl_devices

    for number, device in enumerate(sycl_devices()):
        yield (
            f"--device {number}: {device.kind}, {device.name}, {device.compute_units} compute "
            f"units, through {device.toolchain.name}"
        )


def _cpp() -> Iterator[str]:
    from ti_betasurf.rendering.choice import cpp_device

    device = cpp_device()
    threads, toolchain = device.compute_units, device.toolchain.name
    yield f"--device cpu: {device.name}, {threads} threads, through {toolchain}"


def _taichi() -> Iterator[str]:
    from ti_betasurf.taichi_backend.runtime import GPU_TARGETS, is_available, is_in_software

    found = [target for target in GPU_TARGETS if is_available(target)]
    for target in ("cpu", *found):
        yield f"--device {target}{', in software on the CPU' * is_in_software(target)}"
    yield f"no driver for: {', '.join(target for target in GPU_TARGETS if target not in found)}"


def _open3d() -> Iterator[str]:
    from ti_betasurf.mesh.open3d_library import load_open3d

    yield f"version {load_open3d().__version__}"


def _extras() -> Iterator[str]:
    for module, purpose, cure in (
        ("bpy", "Blender, for `synth`", 'pip install ".[synth]"'),
        ("mitsuba", "Mitsuba, for `bench speed --mitsuba`", 'pip install ".[mitsuba]"'),
    ):
        yield f"{purpose}: {'installed' if find_spec(module) else f'missing; {cure}'}"
