"""Named settings. None of them depends on the scene."""

from ti_betasurf.errors import BetasurfError
from ti_betasurf.scene.settings import ANY_BEND, Settings

PRESETS = {
    "default": Settings(),
    "fast": Settings(
        iterations=740,
        first_rays=420,
        last_rays=950,
        max_surfels=4000,
        densify_rounds=5,
        retreat=0.19,
        even_paint=0.4,
        position_rate=1.4e-3,
        scale_rate=2e-2,
        warm_up=0.0,
        voxel=0.01,
        detail_effort=0.3,
    ),
    "compact": Settings(
        first_rays=1200,
        last_rays=3000,
        start_surfels=200,
        max_surfels=267,
        retreat=0.1,  # so few surfels always fit badly, and would be pushed right through
        retreat_steps=450,
        min_beta=-2.0,
    ),
    "best": Settings(
        iterations=5500,
        first_rays=6000,
        last_rays=9000,
        max_surfels=14000,
        densify_rounds=24,
        prune_scale=0.003,
        retreat=0.1,  # with more rays, Adam follows the same push further
        retreat_steps=1000,
        position_rate=1.3e-3,
        warm_up=0.01,
        adam_memory=0.999,  # a long fit mends its dents anyway, and this is less noisy
        voxel=0.006,
        detail_effort=3.0,
    ),
    "paper": Settings(
        iterations=60_000,
        first_rays=500,
        last_rays=500,
        window_margin=1.0,
        start="grid",
        start_surfels=25,
        max_surfels=400,
        densify="clone",
        densify_rounds=45,
        clone_gradient=0.0,
        clone_shift=0.8,
        clone_growth=0.15,
        prune_scale=0.005,
        prune_visibility=0.0,
        absolute_weight=0.0,
        squared_weight=3.0,  # the paper does not say how bright its images are
        coverage_weight=0.0,
        distortion_weight=0.016,  # the paper's 100, per squared unit of depth
        thickness_weight=0.0,
        normal_weight=0.005,
        normal_bend=ANY_BEND,
        opacity_weight=0.05,
        first_smoothness=1.0,
        retreat=0.0,
        steer_retreat=False,
        refine_poses=False,
        refine_lights=False,
        refine_exposures=False,
        rotation_rate=1e-2,
        scale_rate=2e-3,
        adam_memory=0.999,
        relative_rates=False,
        warm_up=0.0,
        final_rate=0.05,
        shared_motion=0.0,
        even_paint=0.0,
        min_beta=-4.0,
        layer_depth=0.005,
        watertight=False,
        detail=False,
    ),
}


def prefit_settings(settings: Settings, views: int) -> Settings:
    """For the short fits that settle the calibration. Their weights and rates are their own."""
    return Settings(
        iterations=min(max(400, 30 * views), settings.iterations),  # a pose moves once in a pass
        seed=settings.seed,
        first_rays=min(1000, settings.first_rays),
        last_rays=min(2000, settings.last_rays),
        max_surfels=min(max(settings.max_surfels, 1000), 3500),
        densify_rounds=5,
        first_smoothness=0.2,
        retreat=0.09,
        retreat_steps=450,
        steer_retreat=False,  # which needs good poses and lights
        position_rate=3.5e-3,
        rotation_rate=3e-2,
        scale_rate=2e-2,
        albedo_rate=2e-2,
        adam_memory=0.98,
        warm_up=0.0,
        final_rate=0.1,
        even_paint=0.0,  # the albedo must make up for lights that are still wrong
        refine_poses=settings.refine_poses,
        refine_lights=False,
        refine_exposures=settings.refine_exposures,
    )


def preset_named(name: object, source: object = None) -> Settings:
    """`source` is the file that names it."""
    if preset := PRESETS.get(str(name).strip().lower()):
        return preset
    start = f"{source}: there" if source else "There"
    raise BetasurfError(f"{start} is no preset {name!r}. Choose from {', '.join(PRESETS)}.")
