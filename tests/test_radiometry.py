"""Answers that are known without any of our code: closed forms, and Blender Cycles."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from discs import EXACT, OVERHEAD, UP, channels, lamp, matrix, middle
from numpy.testing import assert_allclose
from scipy.ndimage import maximum_filter, minimum_filter
from studio import ggx

from ti_betasurf.appearance.ggx import fresnel
from ti_betasurf.appearance.room_lighting import TABLE
from ti_betasurf.io.images.rasters import read_raster
from ti_betasurf.rendering.backend import RoomTables
from ti_betasurf.rendering.mesh_kernels import TABLE_ROWS
from ti_betasurf.rendering.renderer import Renderer
from ti_betasurf.scene.camera import Camera
from ti_betasurf.scene.frame import Frame
from ti_betasurf.scene.lights import AmbientLight, DistantLight, SpotLight, beam_at
from ti_betasurf.scene.transport import Transport
from ti_betasurf.verify.cases import disc

ALBEDO = np.array([0.8, 0.6, 0.4])
INTENSITY = np.array([3.0, 2.0, 1.0])
CORNER = Path(__file__).parent / "fixtures" / "cycles_corner"


def test_every_pixel_of_a_lit_disc(backend):
    image = channels(backend, [disc((0, 0, 0), UP, 0.5, 0.7, beta=-0.3)], [lamp(0.6, 0.2, 0.8)])
    point = OVERHEAD.position + 2 * OVERHEAD.pixel_directions()
    room = np.maximum(1 - (point[..., 0] / 0.5) ** 2 - (point[..., 1] / 0.425) ** 2, 0)
    alpha = 0.7 * room[..., None] ** (4 * np.exp(-0.3))
    r = np.linalg.norm(point - [0.6, 0.2, 0.8], axis=2, keepdims=True)
    assert_allclose(image["coverage"], alpha, atol=1e-5)
    assert_allclose(
        image["colour"], alpha * ALBEDO / np.pi * INTENSITY * (0.8 / r) / r**2, atol=1e-5
    )


@pytest.mark.parametrize("normal", [(0, 0, 1), (0.6, 0, 0.8)])
def test_a_distant_light_has_no_falloff(backend, normal):
    light = DistantLight(np.array([0, 0.6, 0.8]), INTENSITY)
    colour = middle(backend, [disc((0, 0, 0), normal, opacity=0.5)], [light])["colour"]
    assert_allclose(colour, 0.5 * ALBEDO / np.pi * INTENSITY * 0.8 * normal[2], rtol=1e-4)


@pytest.mark.parametrize(
    ("axis", "exponent", "share"),
    [((0, 0, -3), 5, 1), ((0.6, 0, -0.8), 2.5, 0.8**2.5), ((0, 1, 0.1), 0.5, 0), (UP, 0, 1)],
)
def test_an_led_dims_away_from_its_axis(backend, axis, exponent, share):
    led = SpotLight(np.array([0, 0, 1.0]), INTENSITY, np.array(axis, float), exponent)
    colour = middle(backend, [disc((0, 0, 0), UP, opacity=0.5)], [led])["colour"]
    assert_allclose(colour, share * 0.5 * ALBEDO / np.pi * INTENSITY, rtol=1e-5)
    assert led.share_toward(np.zeros(3)) == pytest.approx(share)


def test_ambient_light_adds_up_and_reaches_a_layer_below_the_cutoff(backend):
    faint = [disc((0, 0, 0), UP, opacity=0.002)]
    lights = [AmbientLight(INTENSITY), lamp(0, 0, 1), AmbientLight(np.ones(3))]
    colour = middle(backend, faint, lights, transport=Transport())["colour"]
    assert_allclose(colour, 0.002 * ALBEDO * (INTENSITY + 1), rtol=1e-4)


def _renderer(backend, discs, **options):
    return Renderer(backend, matrix(discs).numpy(), Frame(np.zeros(3), 2.0), EXACT, **options)


@pytest.mark.parametrize("width", [0.03, 0.3, 1.0])
def test_a_highlight_is_ggxs_and_is_not_tinted(backend, width):
    floor, light = [disc((0, 0, 0), UP, 3.0)], lamp(0.2, 0.1, 0.8)
    glossy = _renderer(backend, floor, gloss=(width, 1.5)).look(OVERHEAD, [light])
    matte = _renderer(backend, floor).look(OVERHEAD, [light])
    rays = OVERHEAD.pixel_directions().reshape(-1, 3)
    beams = beam_at(light, OVERHEAD.position + 2 * rays)
    lobe = np.pi * beams[:, 2] * ggx(np.array(UP), beams, -rays, width**0.5, 1.5, is_exact=False)
    expected = (matte["coverage"] * lobe.reshape(9, 9))[..., None] * INTENSITY
    assert_allclose(glossy["colour"] - matte["colour"], expected, rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("normal", [(0.6, 0, 0.8), (-0.6, 0, 0.8), (0, -0.96, 0.28)])
def test_a_room_lights_a_disc_and_is_mirrored_from_the_hosts_table(backend, normal):
    """The second normal mirrors the table's seam."""
    vectors = np.array([[0.1, 0.2, 0.9], [0.5, -0.3, 0.1], [0, 0, -1]])
    reflections = 10 * (1 + TABLE.T).reshape(3, TABLE_ROWS, -1)
    room = RoomTables(vectors.reshape(9, 1), reflections, np.array([[0.6], [0.5], [0.1], [0.2]]))
    image = _renderer(backend, [disc((0, 0, 0), normal, opacity=0.5)], room=room).look(OVERHEAD)
    mirrored = 2 * normal[2] * np.array(normal) - UP
    share = min(0.6 + mirrored @ [0.5, 0.1, 0.2], 1) * fresnel(normal[2])
    expected = ALBEDO * (vectors @ normal).clip(0) + share * 10 * (1 + mirrored)
    assert_allclose(image["colour"][4, 4], 0.5 * expected, atol=1e-3)


def test_a_light_behind_a_surfel_leaves_it_black(backend):
    assert not middle(backend, [disc((0, 0, 0), UP)], [lamp(0, 0, -1)])["colour"].any()


def test_occluders_multiply_and_those_beyond_the_light_do_not(backend):
    floor, light = disc((0, 0, 0), UP), [lamp(1, 0, 1)]
    veils = [
        disc((x, 0, x), (1, 0, 1), 0.1, opacity)
        for x, opacity in ((0.4, 0.5), (0.7, 0.2), (1.3, 0.9))
    ]
    clear = middle(backend, [floor], light)["colour"]
    assert_allclose(middle(backend, [floor, *veils], light)["colour"], 0.5 * 0.8 * clear, rtol=1e-5)


def test_a_surface_does_not_shadow_itself(backend):
    pair = [disc((0, 0, 0), UP, opacity=0.5), disc((0, 0, 0.004), UP, opacity=0.5)]
    colour = middle(backend, pair, [lamp(0, 0, 1000, intensity=1e6 * INTENSITY)])["colour"]
    assert_allclose(colour, 0.75 * ALBEDO / np.pi * INTENSITY, rtol=1e-4)


def test_the_channels_of_two_hits(backend):
    pixel = middle(backend, [disc((0, 0, 0), UP, opacity=0.8), disc((0, 0, 0.5), UP, opacity=0.25)])
    expected = {
        "coverage": 0.25 + 0.6,
        "depth_sum": 0.25 * 1.5 + 0.6 * 2,
        "median_depth": 2.0,
        "normal_sum": [0, 0, 0.85],
        "albedo_sum": 0.85 * ALBEDO,
        "distortion": 0.25 * 0.6 * (1 / 1.5 - 1 / 2) ** 2,
        "thickness": 0.0,
        "opacity_prior": 0.25 * 0.75**2 + 0.6 * 0.2**2,
    }
    for name, value in expected.items():
        assert_allclose(pixel[name], value, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("hits", [100, 700])
def test_a_ray_with_more_hits_than_the_tape_holds_keeps_them_all(backend, hits):
    heights = np.random.default_rng(0).permutation(np.linspace(-1, 1, hits))
    pixel = middle(backend, [disc((0, 0, z), UP, opacity=0.005) for z in heights], [lamp(5, 0, 5)])
    weights = 0.005 * 0.995 ** np.arange(hits)
    assert_allclose(pixel["coverage"], weights.sum(), rtol=1e-4)
    assert_allclose(pixel["depth_sum"], weights @ np.linspace(1, 3, hits), rtol=1e-4)


def _tiles(rectangle, spacing=0.02):
    """Nearly hard, opaque discs that cover a rectangle and barely overhang it."""
    corner, u, v = (np.array(rectangle[key], float) for key in ("corner", "u", "v"))
    steps = [
        np.linspace(0.6 * spacing / side, 1 - 0.6 * spacing / side, round(side / spacing))
        for side in map(np.linalg.norm, (u, v))
    ]
    tiles = np.tile(
        disc((0, 0, 0), np.cross(u, v), 1, 1.0, -6.0, rectangle["albedo"]),
        (len(steps[0]) * len(steps[1]), 1),
    )
    tiles[:, :3] = [corner + a * u + b * v for a in steps[0] for b in steps[1]]
    tiles[:, 7:9] = 0.75 * spacing
    return tiles


@pytest.mark.parametrize("bounces", [0, 3])
def test_a_shadowed_corner_agrees_with_cycles(backend, bounces):
    corner = json.loads((CORNER / "corner.json").read_text())
    lens = corner["camera"]
    camera = Camera(
        *(lens[key] for key in ("w", "h", "fl_x", "fl_y", "cx", "cy")),
        np.array(lens["transform_matrix"]),
    )
    light = lamp(*corner["light"]["position"], intensity=corner["light"]["intensity"])
    tiles = np.concatenate([_tiles(rectangle) for rectangle in corner["rectangles"]])
    transport = replace(Transport(), bounces=bounces, samples=16)
    ours = channels(backend, tiles, [light], camera, transport)["colour"]

    direct, cycles = (
        np.dstack(read_raster(CORNER / corner["images"][str(n)]).channels).astype(float)
        for n in (0, bounces)
    )
    spread = (maximum_filter(direct, (3, 3, 1)) - minimum_filter(direct, (3, 3, 1))).max(axis=2)
    smooth = (spread < 0.12 * direct.max(axis=2) + 1e-4) & (
        channels(backend, tiles, (), camera)["coverage"][..., 0] > 0.9
    )
    assert smooth.sum() > 1000
    assert_allclose(ours[smooth].mean(axis=0), cycles[smooth].mean(axis=0), rtol=0.02)
    shadow = smooth & (direct.max(axis=2) == 0)
    assert shadow.sum() > 10
    assert_allclose(ours[shadow].mean(), cycles[shadow].mean(), rtol=0.1, atol=1e-6)


def test_more_bounces_only_add_light(backend):
    wall = disc((-0.5, 0, 0.5), (1, 0, -0.2), 0.5, 1.0, -3.0)
    colours = [
        channels(
            backend,
            [disc((0, 0, 0), UP), wall],
            [lamp(1, 0, 0.7)],
            transport=replace(EXACT, bounces=n, samples=64),
        )["colour"].sum()
        for n in range(4)
    ]
    assert colours == sorted(set(colours))
