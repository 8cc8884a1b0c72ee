// <upload-box url largest>: takes files and folders, and sends them one by one.
// With `create` in place of `url`, it first asks for a new scan, and goes there afterwards.
const KEPT = "upload problems";

const element = (tag, properties = {}, ...children) => {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
};

async function filesUnder(entry) {
  if (entry.isFile) return [{ name: entry.fullPath, file: await new Promise((...ends) => entry.file(...ends)) }];
  const reader = entry.createReader(), found = [];
  for (let batch; (batch = await new Promise((...ends) => reader.readEntries(...ends))).length; )
    for (const inner of batch) found.push(...(await filesUnder(inner)));
  return found;
}

function put(url, file, onProgress) {
  return new Promise((resolve) => {
    const request = new XMLHttpRequest();
    request.open("PUT", url);
    request.responseType = "json";
    request.upload.onprogress = ({ loaded, total }) => onProgress(loaded / total);
    request.onloadend = () => resolve(Array.isArray(request.response) ? request.response : null);
    request.send(file);
  });
}

customElements.define("upload-box", class extends HTMLElement {
  sending = Promise.resolve();

  connectedCallback() {
    if (this.status) return;
    const isPhone = matchMedia("(pointer: coarse)").matches;
    this.status = element("p", { role: "status" });
    this.bar = element("progress", { hidden: true, ariaLabel: "Sending" });
    this.problems = element("div", { className: "stack", role: "alert" });
    const choices = [this.chooser("Choose files", { multiple: true })];
    if (!isPhone) choices.push(this.chooser("Choose a folder", { webkitdirectory: true }));
    const heading = isPhone ? "Add photographs or a video" : "Drop photographs, a folder, a zip or a video here";
    const limit = `Up to ${this.getAttribute("largest") / 1e9} GB a file. They stay on your own computer.`;
    const parts = [element("h2", {}, heading), element("div", { className: "line" }, ...choices)];
    this.append(element("div", { className: "drop" }, ...parts, element("small", {}, limit), this.bar, this.status), this.problems);
    for (const outcome of JSON.parse(sessionStorage.getItem(KEPT) ?? "[]")) this.complain(outcome);
    sessionStorage.removeItem(KEPT);

    // The whole page takes a drop, or a near miss would open the file in place of the app.
    document.ondragover = (event) => (event.preventDefault(), this.classList.add("over"));
    document.ondragleave = () => this.classList.remove("over");
    document.ondrop = (event) => (event.preventDefault(), this.classList.remove("over"), this.drop(event.dataTransfer));
  }

  chooser(label, properties) {
    const input = element("input", { type: "file", hidden: true, ...properties });
    input.onchange = () => {
      this.take([...input.files].map((file) => ({ name: file.webkitRelativePath || file.name, file })));
      input.value = "";
    };
    return element("span", {}, element("button", { type: "button", onclick: () => input.click() }, label), input);
  }

  async drop({ items }) {
    const files = [...items].filter(({ kind }) => kind === "file");
    const found = files.map((item) => [item.webkitGetAsEntry(), item.getAsFile()]);
    this.take((await Promise.all(found.map(([entry, file]) => (entry ? filesUnder(entry) : { name: file.name, file })))).flat());
  }

  take(files) {
    if (files.length) this.sending = this.sending.then(() => this.send(files)).catch(() => {
      this.status.textContent = "betasurf does not answer. Start it again, and open the address that it prints.";
    });
  }

  async send(files) {
    // A live photo's picture goes before its clip.
    const isClip = ({ file }) => Number(file.type.startsWith("video/"));
    files.sort((a, b) => isClip(a) - isClip(b) || a.name.localeCompare(b.name));
    const create = this.getAttribute("create"), problems = [];
    const scan = create && (await (await fetch(`${create}?${new URLSearchParams({ name: files[0].name })}`, { method: "POST" })).json());
    let added = 0;
    this.problems.replaceChildren();
    this.tell("sending", true);
    for (const [index, { name, file }] of files.entries()) {
      this.status.textContent = `Adding ${file.name} (${index + 1} of ${files.length})…`;
      const url = `${scan ? scan.upload : this.getAttribute("url")}?${new URLSearchParams({ name })}`;
      const outcomes = file.size > this.getAttribute("largest")
        ? [{ name, problem: "Is over the limit. Send it in parts." }]
        : await put(url, file, (share) => (this.bar.value = (index + share) / files.length));
      for (const outcome of outcomes ?? [{ name, problem: "Did not arrive. Check that betasurf is running, and send it again." }]) {
        added += outcome.added ?? 0;
        if (outcome.problem) problems.push(outcome), this.complain(outcome);
      }
    }
    this.status.textContent = `Added ${added} photograph${added === 1 ? "" : "s"}.`;
    this.tell("sent", false);
    if (scan) sessionStorage.setItem(KEPT, JSON.stringify(problems)), location.assign(scan.page);
  }

  tell(event, isBusy) {
    this.bar.hidden = !isBusy;
    onbeforeunload = isBusy ? (leaving) => leaving.preventDefault() : null;
    this.dispatchEvent(new CustomEvent(event));
  }

  complain({ name, problem }) {
    this.problems.append(element("p", { className: "note warn" }, element("b", {}, name), " ", problem));
  }
});
