"""The script that runs Cycles, in a process of its own.

It imports only bpy and the standard library, so any Python that has bpy can run it, whatever its
NumPy. It reads pickles from standard input (the set-up, then one for each image) and answers each
with a line.
"""

import math
import os
import pickle
import sys
from typing import Any

import bpy
from mathutils import Matrix


def configure(bounces: int) -> None:
    """Unbiased diffuse transport onto a clear background, averaged over each pixel's square."""
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    render = scene.render
    render.engine = "CYCLES"
    render.resolution_percentage = 100
    render.use_persistent_data = True
    render.use_border = render.film_transparent = True
    render.use_compositing = render.use_sequencer = False
    render.image_settings.file_format = "OPEN_EXR"
    render.image_settings.color_mode = "RGBA"
    render.image_settings.color_depth = "32"
    render.image_settings.exr_codec = "NONE"

    cycles = scene.cycles
    cycles.max_bounces = cycles.diffuse_bounces = cycles.min_light_bounces = bounces
    cycles.sample_clamp_direct = cycles.sample_clamp_indirect = 0
    cycles.light_sampling_threshold = 0
    cycles.use_denoising = cycles.use_adaptive_sampling = cycles.use_light_tree = False
    cycles.pixel_filter_type = "BOX"
    cycles.filter_width = 1

    scene.camera = add_object("camera", bpy.data.cameras.new("camera"))
    scene.camera.data.sensor_fit = "HORIZONTAL"
    scene.camera.data.clip_start = 1e-3
    add_object("lamp", bpy.data.lights.new("lamp", "POINT")).data.shadow_soft_size = 0
    scene.world = bpy.data.worlds.new("room")
    scene.world.use_nodes = False


def surround_with(environment: str) -> None:
    """Light and backdrop from an environment map, with gloss. It trades some bias for speed."""
    scene, maps = bpy.context.scene, bpy.utils.system_resource("DATAFILES", path="studiolights")
    scene.world.use_nodes = True
    tree = scene.world.node_tree
    texture = tree.nodes.new("ShaderNodeTexEnvironment")
    texture.image = bpy.data.images.load(f"{maps}/world/{environment}.exr")
    tree.links.new(texture.outputs["Color"], tree.nodes["Background"].inputs["Color"])
    scene.render.use_border = scene.render.film_transparent = False
    scene.camera.data.clip_start, scene.camera.data.clip_end = 1, 1e4  # millimetres

    cycles = scene.cycles
    cycles.glossy_bounces, cycles.min_light_bounces = cycles.max_bounces, 0
    cycles.caustics_reflective = False  # which few samples would leave as fireflies
    cycles.use_denoising = True
    cycles.denoising_quality, cycles.denoising_prefilter = "FAST", "NONE"


def add_object(name: str, data: Any) -> Any:
    added = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(added)
    return added


def floats(raw: bytes) -> Any:
    return memoryview(raw).cast("f")


def add_part(part: dict[str, Any]) -> None:
    count = len(floats(part["corners"])) // 3
    mesh = bpy.data.meshes.new("part")
    mesh.vertices.add(count)
    mesh.vertices.foreach_set("co", floats(part["corners"]))
    mesh.loops.add(count)
    mesh.loops.foreach_set("vertex_index", range(count))
    mesh.polygons.add(count // 3)
    mesh.polygons.foreach_set("loop_start", range(0, count, 3))
    mesh.update(calc_edges=True)
    mesh.shade_flat()
    for name in ("colours", "texture_uv"):
        if name in part:
            attribute = mesh.attributes.new(name, "FLOAT_VECTOR", "POINT")
            attribute.data.foreach_set("vector", floats(part[name]))
    mesh.materials.append(material_of(part))
    add_object("part", mesh).shadow_terminator_geometry_offset = 0


def material_of(part: dict[str, Any]) -> Any:
    material = bpy.data.materials.new("part")
    material.use_nodes = True
    tree = material.node_tree
    tree.nodes.clear()

    def node(kind: str, *inputs: Any, **properties: Any) -> Any:
        made = tree.nodes.new(f"ShaderNode{kind}")
        for name, value in properties.items():
            setattr(made, name, value)
        for source, socket in zip(inputs, made.inputs, strict=False):
            tree.links.new(source.outputs[0], socket)
        return made

    albedo = node("Attribute", attribute_name="colours")
    if "texture" in part:
        image = bpy.data.images.new("texture", *part["texture_size"], float_buffer=True)
        image.pixels.foreach_set(floats(part["texture"]))
        texel = node("TexImage", node("Attribute", attribute_name="texture_uv"), image=image)
        albedo = node("VectorMath", albedo, texel, operation="MULTIPLY")
    if part["roughness"] is None:
        surface = node("BsdfDiffuse", albedo)
    else:
        surface = node("BsdfPrincipled", albedo)
        surface.inputs["Roughness"].default_value = part["roughness"]
    node("OutputMaterial", surface)
    return material


def render_image(job: dict[str, Any]) -> None:
    scene = bpy.context.scene
    render, camera, lamp = scene.render, scene.camera, bpy.data.objects["lamp"]
    render.resolution_x, render.resolution_y = job["size"]
    render.border_min_x, render.border_max_x = job["columns"]
    render.border_min_y, render.border_max_y = job["rows"]
    camera.matrix_world = Matrix(job["to_world"])
    camera.data.lens = camera.data.sensor_width * job["focal"] / render.resolution_x
    lamp.location = job["lamp"] or (0, 0, 0)
    lamp.data.energy = 4 * math.pi if job["lamp"] else 0  # A radiant intensity of 1.
    if not scene.world.use_nodes:  # any change to a map's world has it sampled anew
        scene.world.color = (0, 0, 0) if job["lamp"] else (1, 1, 1)
    scene.cycles.samples, scene.cycles.seed = job["samples"], job["seed"]
    render.filepath = job["path"]
    bpy.ops.render.render(write_still=True)


def serve() -> None:
    # Blender chatters on standard output, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)
    setup = pickle.load(sys.stdin.buffer)
    configure(setup["bounces"])
    if setup["environment"]:
        surround_with(setup["environment"])
    for part in setup["parts"]:
        add_part(part)
    while True:
        answers.write(b"ready\n")
        try:
            job = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        render_image(job)


if __name__ == "__main__":
    serve()
