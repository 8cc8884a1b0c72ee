"""The kernels' argument: kernels/job.hpp, field for field."""

from ctypes import Structure, c_float, c_int, c_uint32, c_void_p


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


class Gloss(Structure):
    _fields_ = (*_fields(c_float, "width strength"),)


class RayGrid(Structure):
    _fields_ = (
        *_fields(c_float * 3, "origin corner across down"),
        *_fields(c_int, "width height lamp_count"),
        *_fields(c_float, "layer_depth clearance cutoff"),
        *_fields(c_int, "bounces samples"),
        *_fields(c_uint32, "seed"),
    )


class Objective(Structure):
    _fields_ = (
        *_fields(c_int, "first column_step row_step"),
        *_fields(c_float, "white_level smoothing normal_gate normal_bend lit_from"),
        *_fields(c_float, "absolute squared coverage distortion thickness normal opacity"),
        *_fields(c_float, "retreat stereo"),
    )


class Descent(Structure):
    _fields_ = (
        *_fields(c_float, "position rotation scale albedo opacity beta"),
        *_fields(c_float, "memory first_bias second_bias shared_motion mean_lightness"),
        *_fields(c_float, "most_albedo least_beta evening"),
        *_fields(c_int, "relative"),
    )


class Job(Structure):
    _fields_ = (
        *_fields(c_void_p, "parameters order discs boxes octets lights target steering"),
        *_fields(c_void_p, "image d_image stencil losses loss_parts"),
        *_fields(c_void_p, "tape tape_claimed tape_starts leaves_tested"),
        *_fields(c_void_p, "slabs d_parameters rig_sums d_rig memory motion neighbours"),
        *_fields(c_void_p, "transfers reflections"),
        *_fields(c_int, "surfel_count leaf_count first_leaf slab_count group_count"),
        *_fields(c_uint32, "tape_size"),
        *_fields(c_int, "keeps_tape adjoint with_rig first_sample end_sample"),
        *_fields(c_float, "damping"),
        *_fields(c_int, "room_rows"),
        ("gloss", Gloss),
        ("grid", RayGrid),
        ("objective", Objective),
        ("descent", Descent),
    )
