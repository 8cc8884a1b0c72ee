// <mask-canvas data-state>: a photograph under its mask. It reports clicks and strokes, as shares of it.
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const PAINT = { add: "#ffffff99", erase: "#14141e99" };

customElements.define("mask-canvas", class extends HTMLElement {
  static observedAttributes = ["data-state"];
  at = [0.5, 0.5];

  connectedCallback() {
    if (this.canvas) return;
    [this.picture, this.veil, this.canvas] = ["img", "img", "canvas"].map((tag) => document.createElement(tag));
    this.picture.alt = this.veil.alt = "";
    this.append(this.picture, this.veil, this.canvas);
    this.veil.onload = () => ((this.stroke = this.isDown ? this.stroke : null), this.draw());
    Object.assign(this.canvas, {
      tabIndex: 0,
      role: "application",
      ariaLabel: "The photograph. Arrow keys move the pointer, and Enter clicks.",
      onpointerdown: (event) => event.button || (this.canvas.setPointerCapture(event.pointerId), this.move(event), this.press()),
      onpointermove: (event) => this.move(event),
      onpointerup: () => this.release(),
      onkeydown: (event) => this.key(event),
    });
    this.attributeChangedCallback();
  }

  attributeChangedCallback() {
    if (!this.canvas) return;
    const { picture, veil, isBusy, window: [left, top, right, bottom] = [0, 0, 1, 1] } = (this.state = JSON.parse(this.dataset.state));
    if (this.picture.getAttribute("src") !== picture) this.picture.src = picture;
    if (veil && this.veil.getAttribute("src") !== veil) this.veil.src = veil;
    this.veil.hidden = !veil;
    this.zoom = 1 / Math.max(right - left, bottom - top);
    const edge = 0.5 - 0.5 / this.zoom;
    const shift = (low, high) => `${100 * Math.min(Math.max(0.5 - (low + high) / 2, -edge), edge)}%`;
    this.style.transform = `scale(${this.zoom}) translate(${shift(left, right)}, ${shift(top, bottom)})`;
    this.canvas.style.cursor = isBusy ? "progress" : "crosshair";
  }

  move({ offsetX, offsetY }) {
    this.at = [offsetX / this.canvas.clientWidth, offsetY / this.canvas.clientHeight];
    if (this.isDown) this.stroke.push(this.at);
    this.draw();
  }

  key(event) {
    const step = STEPS[event.key], size = event.shiftKey ? 0.005 : 0.025;
    if (step) this.at = this.at.map((share, k) => Math.min(Math.max(share + (size * step[k]) / this.zoom, 0), 1));
    else if (event.key === "Enter") this.press(), this.release();
    else return;
    event.preventDefault();
    this.draw();
  }

  press() {
    [this.isDown, this.stroke] = [true, [this.at]];
  }

  release() {
    if (this.isDown) this.dispatchEvent(new CustomEvent("stroke", { detail: this.stroke }));
    this.isDown = false;
  }

  draw() {
    const { width, height } = this.canvas.getBoundingClientRect(), paint = PAINT[this.state.tool];
    const pen = Object.assign(this.canvas, { width, height }).getContext("2d");
    const radius = paint ? this.state.radius * Math.max(width, height) : 5;
    if (paint && this.stroke) {
      Object.assign(pen, { strokeStyle: paint, lineWidth: 2 * radius, lineCap: "round", lineJoin: "round" });
      for (const [x, y] of [this.stroke[0], ...this.stroke]) pen.lineTo(x * width, y * height);
      pen.stroke();
    }
    Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2, shadowColor: "#000", shadowBlur: 3 });
    pen.beginPath();
    pen.arc(this.at[0] * width, this.at[1] * height, radius, 0, 2 * Math.PI);
    pen.stroke();
  }
});
