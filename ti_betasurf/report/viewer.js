// The 3D view of report.html and of the app. viewer_data.py makes its data.
import { THREE, OrbitControls } from "nicegui-scene";

const UP = new THREE.Vector3(0, 1, 0);
const COLOURS = {
  bare: 0xc9c4ba, grid: 0xc9c4ba, mark: 0xd9480f,
  camera: 0x2563c9, light: 0xe0a100, given: 0x9a968d, blurred: 0xd98a00, missing: 0xd7263d,
};
const RAMP = [0xd9dde3, 0xf2b134, 0xd7263d].map((code) => new THREE.Color(code));
const FIELD_OF_VIEW = 35;
const KEYS = {
  ArrowLeft: [-0.2, 0, 1], ArrowRight: [0.2, 0, 1], ArrowUp: [0, -0.2, 1], ArrowDown: [0, 0.2, 1],
  "+": [0, 0, 0.85], "=": [0, 0, 0.85], "-": [0, 0, 1 / 0.85],
};

const vector = (xyz) => new THREE.Vector3(...xyz);
const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
const floats = (text, size) => new THREE.BufferAttribute(new Float32Array(bytes(text).buffer), size);

function geometryOf(data) {
  const geometry = new THREE.BufferGeometry();
  geometry.setAttribute("position", floats(data.positions, 3));
  geometry.setIndex(new THREE.BufferAttribute(new Uint32Array(bytes(data.faces).buffer), 1));
  if (data.uv) geometry.setAttribute("uv", floats(data.uv, 2));
  if (data.normals) geometry.setAttribute("normal", floats(data.normals, 3));
  else geometry.computeVertexNormals();
  return geometry;
}

function linearColours(text) {
  const table = Array.from({ length: 256 }, (_, code) =>
    new THREE.Color().setRGB(code / 255, 0, 0, THREE.SRGBColorSpace).r);
  return Float32Array.from(bytes(text), (code) => table[code]);
}

function rampColours(text) {
  const levels = bytes(text), colours = new Float32Array(3 * levels.length), mixed = new THREE.Color();
  levels.forEach((level, index) => {
    const step = level >> 7;
    mixed.lerpColors(RAMP[step], RAMP[step + 1], (level & 127) / 127).toArray(colours, 3 * index);
  });
  return colours;
}

function lines(points, color) {
  const geometry = new THREE.BufferGeometry().setFromPoints(points);
  return new THREE.LineSegments(geometry, new THREE.LineBasicMaterial({ color }));
}

function ball(at, radius, color) {
  const mesh = new THREE.Mesh(new THREE.SphereGeometry(radius), new THREE.MeshBasicMaterial({ color }));
  mesh.position.copy(at);
  return mesh;
}

function quad(corners, material) {
  const geometry = new THREE.BufferGeometry().setFromPoints(corners).setIndex([0, 2, 1, 0, 3, 2]);
  geometry.setAttribute("uv", new THREE.Float32BufferAttribute([0, 0, 1, 0, 1, 1, 0, 1], 2));
  return new THREE.Mesh(geometry, new THREE.MeshBasicMaterial({ side: THREE.DoubleSide, ...material }));
}

function frustum({ eye, corners, kind }) {
  const apex = vector(eye), color = COLOURS[kind];
  const depth = (0.09 * apex.length()) / vector(corners[0]).distanceTo(vector(corners[2]));
  const rim = corners.map((corner) => vector(corner).multiplyScalar(Math.min(2 * depth, 0.2 * apex.length())).add(apex));
  const edges = rim.flatMap((corner, index) => [apex, corner, corner, rim[(index + 1) % 4]]);
  return [lines(edges, color), quad(rim, { color, transparent: true, opacity: 0.3 })];
}

function refill(group, children) {
  for (const child of group.children) {
    child.geometry.dispose();
    child.material.map?.dispose();
    child.material.dispose();
  }
  group.clear();
  for (const child of children) group.add(child);
}

export class Viewer {
  // `onPick` is given the point and the normal under a click, and `onLeave` is told when the
  // user turns away from a photograph.
  constructor(element, { onPick = () => {}, onLeave = () => {} } = {}) {
    Object.assign(this, { element, onPick, onLeave, data: {}, mode: "colour", cut: 0 });
    this.renderer = new THREE.WebGLRenderer({ antialias: true, alpha: true });
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    this.renderer.localClippingEnabled = true;
    this.camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW, 1, 0.02, 500);
    this.floor = new THREE.Plane(UP.clone(), 0);
    this.grid = new THREE.GridHelper(2, 12, COLOURS.grid, COLOURS.grid);

    // The stage turns the data's frame upright.
    for (const name of ["stage", "model", "rig", "marks", "photograph"]) this[name] = new THREE.Group();
    this.stage.add(this.model, this.rig, this.marks, this.photograph);
    const lamp = new THREE.DirectionalLight(0xffffff, 2);
    lamp.position.set(-0.5, 0.7, 0);
    lamp.target.position.set(0, 0, -1);
    this.camera.add(lamp, lamp.target);
    this.scene = new THREE.Scene();
    this.scene.add(this.stage, this.grid, this.camera, new THREE.HemisphereLight(0xffffff, 0x888888, 1.4));

    this.listen(this.renderer.domElement);
    this.sizing = new ResizeObserver(() => this.resize());
    this.sizing.observe(element);
  }

  listen(canvas) {
    canvas.tabIndex = 0;
    canvas.setAttribute("role", "application");
    canvas.setAttribute("aria-label", "3D view. Arrow keys turn it, plus and minus zoom, and Enter picks its middle.");
    this.element.append(canvas);
    this.controls = new OrbitControls(this.camera, canvas);
    this.controls.addEventListener("change", () => this.draw());
    this.controls.addEventListener("start", () => this.turnAway());
    canvas.addEventListener("pointerdown", (event) => (this.pressed = event));
    canvas.addEventListener("click", ({ offsetX: x, offsetY: y }) => {
      if (Math.hypot(x - this.pressed.offsetX, y - this.pressed.offsetY) > 4) return;
      this.pick((2 * x) / canvas.clientWidth - 1, 1 - (2 * y) / canvas.clientHeight);
    });
    canvas.addEventListener("keydown", (event) => {
      if (event.key === "Enter") this.pick(0, 0);
      else if (event.key in KEYS && !event.ctrlKey && !event.metaKey) this.turn(...KEYS[event.key]);
      else return;
      event.preventDefault();
    });
  }

  dispose() {
    this.sizing.disconnect();
    this.renderer.dispose();
  }

  // What `data` leaves out stays as it was, and so does the user's view.
  load(data) {
    const isFirst = !this.data.up;
    Object.assign(this.data, data);
    const { cameras = [], lamps = [] } = this.data;
    const balls = lamps.map(({ at, share, kind }) => ball(vector(at), 0.04 + 0.1 * share, COLOURS[kind]));
    refill(this.rig, [...cameras.flatMap(frustum), ...balls]);
    this.show(this.mode);
    this.stand(this.up, this.cut);
    if (isFirst) this.reset();
  }

  // "colour", "bare", "doubt", "distance" or "surfels".
  show(mode) {
    this.mode = mode;
    const { surface, textured, surfels } = this.data;
    const data = (mode === "surfels" && surfels) || (mode === "colour" && textured) || surface || surfels;
    if (!data) return this.draw();
    const geometry = geometryOf(data);
    const material = new THREE.MeshLambertMaterial({ side: THREE.DoubleSide, clippingPlanes: [this.floor] });
    const hasColours = data.colours && ["colour", "surfels"].includes(mode);
    const colours = data[mode] ? rampColours(data[mode]) : hasColours && linearColours(data.colours);
    if (colours) {
      geometry.setAttribute("color", new THREE.BufferAttribute(colours, 3));
      material.vertexColors = true;
    } else if (data.albedo) material.map = this.texture(data.albedo);
    else material.color.set(COLOURS.bare);
    refill(this.model, [new THREE.Mesh(geometry, material)]);
    this.element.dataset.shows = data === textured ? "texture" : data === surfels ? "surfels" : mode;
    this.draw();
  }

  showRig(isShown) {
    this.rig.visible = isShown;
    if (this.data.up) this.reset();
  }

  // `cut` is the share of the height that is cut off. Without `up`, the data's own holds.
  stand(up, cut) {
    Object.assign(this, { up, cut });
    if (!this.data.up) return;
    const before = this.stage.quaternion.clone();
    this.stage.quaternion.setFromUnitVectors(vector(up ?? this.data.up).normalize(), UP);
    this.stage.updateMatrixWorld(true);
    this.box = new THREE.Box3().setFromObject(this.model, true);
    if (this.box.isEmpty()) this.box.setFromCenterAndSize(new THREE.Vector3(), vector([1, 1, 1]));
    const size = this.box.getSize(new THREE.Vector3()), level = this.box.min.y + cut * size.y;
    this.radius = size.length() / 2;
    this.floor.constant = 1e-4 - level;
    this.box.getCenter(this.grid.position).setY(level);
    this.grid.scale.setScalar(1.3 * this.radius);
    if (!before.equals(this.stage.quaternion)) this.reset();
    this.draw();
  }

  reset() {
    const way = vector(this.data.eye).applyQuaternion(this.stage.quaternion).normalize();
    const eyes = this.rig.visible ? (this.data.cameras ?? []) : [];
    const radius = Math.max(this.radius, ...eyes.map(({ eye }) => vector(eye).length()));
    const centre = this.box.getCenter(new THREE.Vector3());
    if (eyes.length) centre.y += 0.2 * radius;
    this.lookAt(centre, way.setY(0).normalize().setY(eyes.length ? 0.75 : 0.4), radius);
  }

  lookAt(centre, way, radius) {
    this.turnAway();
    const half = Math.tan((FIELD_OF_VIEW * Math.PI) / 360) * Math.min(1, this.aspect());
    this.controls.target.copy(centre);
    this.camera.position.copy(way).setLength((1.03 * radius) / half).add(centre);
    this.controls.update();
    this.draw();
  }

  turn(around, down, zoom) {
    this.turnAway();
    const offset = new THREE.Spherical().setFromVector3(this.camera.position.sub(this.controls.target));
    offset.set(offset.radius * zoom, offset.phi + down, offset.theta + around).makeSafe();
    this.camera.position.setFromSpherical(offset).add(this.controls.target);
    this.controls.update();
  }

  // Dots, and a line between two of them.
  mark(points) {
    const dots = points.map((point) => ball(vector(point), 0.018 * (this.radius ?? 1), COLOURS.mark));
    if (points.length === 2) dots.push(lines(points.map(vector), COLOURS.mark));
    for (const dot of dots) Object.assign(dot.material, { depthTest: false, transparent: true });
    refill(this.marks, dots);
    this.draw();
  }

  pointTo({ point, normal }) {
    this.mark([point]);
    const way = vector(normal).applyQuaternion(this.stage.quaternion);
    this.lookAt(this.stage.localToWorld(vector(point)), way.add(vector([0.05, 0.1, 0.05])), this.radius);
  }

  // From where a photograph was taken, with the photograph behind the model.
  lookThrough({ eye, corners }, url) {
    const apex = vector(eye), rays = corners.map(vector);
    const rim = rays.map((ray) => ray.clone().multiplyScalar(3 * apex.length()).add(apex));
    const behind = quad(rim, { map: this.texture(url) });
    const before = quad(rim, { map: behind.material.map, transparent: true, depthTest: false });
    refill(this.photograph, [behind, before]);
    this.fade(this.opacity ?? 0.6);
    const middle = rays[0].clone().add(rays[2]).normalize();
    const half = Math.max(...rays.map((ray, k) => ray.clone().add(rays[(k + 1) % 4]).angleTo(middle)));
    this.camera.fov = (360 / Math.PI) * Math.atan(Math.tan(half) / Math.min(1, this.aspect()));
    this.camera.position.copy(this.stage.localToWorld(apex.clone()));
    this.controls.target.copy(this.stage.localToWorld(middle.setLength(apex.length()).add(apex)));
    this.controls.update();
    this.resize();
  }

  // How much of the model shows over the photograph.
  fade(opacity) {
    this.opacity = opacity;
    if (this.photograph.children.length) this.photograph.children[1].material.opacity = 1 - opacity;
    this.draw();
  }

  turnAway() {
    if (!this.photograph.children.length) return;
    refill(this.photograph, []);
    this.camera.fov = FIELD_OF_VIEW;
    this.resize();
    this.onLeave();
  }

  pick(x, y) {
    this.camera.updateMatrixWorld();
    const caster = new THREE.Raycaster();
    caster.setFromCamera(new THREE.Vector2(x, y), this.camera);
    const hit = caster.intersectObject(this.model).find(({ point }) => this.floor.distanceToPoint(point) >= 0);
    if (hit) this.onPick(this.stage.worldToLocal(hit.point).toArray(), hit.face.normal.toArray());
  }

  texture(url) {
    const texture = new THREE.TextureLoader().load(url, () => this.draw());
    return Object.assign(texture, { colorSpace: THREE.SRGBColorSpace, flipY: false });
  }

  aspect() {
    return this.element.clientWidth / this.element.clientHeight || 1;
  }

  resize() {
    this.renderer.setSize(this.element.clientWidth, this.element.clientHeight, false);
    this.camera.aspect = this.aspect();
    this.camera.updateProjectionMatrix();
    this.draw();
  }

  // Only when something has changed: the fit needs the processor.
  draw() {
    this.frame ??= requestAnimationFrame(() => {
      this.frame = undefined;
      this.grid.visible = Boolean(this.box) && !this.photograph.children.length;
      this.renderer.render(this.scene, this.camera);
    });
  }
}

export const NO_WEBGL = "This browser cannot draw in 3D. Switch WebGL on, or use another browser.";
