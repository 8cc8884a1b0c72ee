// <model-view data-state>: the viewer, kept in step with the JSON that the server gives it.
import { NO_WEBGL, Viewer } from "/assets/viewer.js";

customElements.define("model-view", class extends HTMLElement {
  static observedAttributes = ["data-state"];
  state = {};
  loading = Promise.resolve();

  connectedCallback() {
    const tell = (name, detail) => this.dispatchEvent(new CustomEvent(name, { detail }));
    try {
      this.viewer ??= new Viewer(this, { onPick: (point) => tell("pick", point), onLeave: () => tell("leave") });
    } catch {
      this.textContent = NO_WEBGL;
    }
    this.attributeChangedCallback();
  }

  disconnectedCallback() {
    this.viewer?.dispose();
  }

  attributeChangedCallback() {
    if (!this.viewer) return;
    const { viewer, state: old } = this, now = (this.state = JSON.parse(this.dataset.state));
    const changed = (...names) => names.some((name) => JSON.stringify(old[name]) !== JSON.stringify(now[name]));
    for (const url of now.urls.filter((url) => !old.urls?.includes(url)))
      this.loading = this.loading.then(() => this.load(url));
    if (changed("rig")) viewer.showRig(now.rig);
    if (changed("mode")) viewer.show(now.mode);
    if (changed("up", "cut")) viewer.stand(now.up, now.cut);
    if (changed("marks")) viewer.mark(now.marks);
    if (changed("fade")) viewer.fade(now.fade);
    if (changed("place") && now.place) viewer.pointTo(now.place);
    if (changed("photograph")) now.photograph ? viewer.lookThrough(now.photograph, now.photograph.url) : viewer.turnAway();
  }

  // What fails to load leaves the last drawing in place.
  async load(url) {
    const response = this.state.urls.includes(url) && (await fetch(url).catch(() => null));
    if (response?.ok) this.viewer.load(await response.json());
    this.dispatchEvent(new CustomEvent("loaded", { detail: url }));
  }
});
