// The explorer: what the user has chosen, and the answers that show it.
"use strict";

const MAPS = { solution: "solution", error: "local error", counts: "modes per node" };
const ABOVE = [0, 0, 1];
const COLOURS = { node: "#ff0000", well: "#008c9b" };

const explorer = (start, domain) => ({
  data: () => ({
    start,
    domain,
    colours: COLOURS,
    saved: Boolean(SAVED),
    wheel: pageScrolls() ? "scroll with Ctrl" : "scroll",
    ...start.choice,
    cut: null, // by default it follows the node
    well: null,
    experiment: null,
    tool: "node",
    raised: true,
    mesh: start.flat && start.counts.length < 700,
    // The answers on the screen, their queries, and the latest choice that they have caught up with.
    shown: { node: null, map: null, local: null, gallery: null },
    asked: { node: null, map: null, local: null, gallery: null },
    settled: null,
    lastExperiment: null,
    busy: true,
    message: "", // until the next choice
    fault: "", // until the pictures are those of the choice again
    resets: 0,
  }),
  computed: {
    choice() {
      const { node, mode, snapshot, map, well, cut, level, experiment } = this;
      return { node, mode, snapshot, map, well, cut, level, experiment };
    },
    count() {
      return this.experiment ? this.shown.node.count : start.counts[this.node];
    },
    maps() {
      return { ...start.data, ...MAPS, ...(this.well && { well: this.wellName }) };
    },
    wellName: () => (start.deforms ? "load" : "well"),
    snapshotName: () => start.snapshots.name,
    cutPoint() {
      return this.cut ?? this.shown.node?.cut ?? start.box[0];
    },
    marks() {
      return this.shown.node?.marks ?? [];
    },
    localDirection() {
      return start.dim === 2 && !start.deforms && !this.raised ? ABOVE : start.directions[1];
    },
    dots() {
      const dots = { node: this.shown.node?.dot, well: this.shown.map?.well };
      return Object.entries(dots).flatMap(([name, dot]) => (dot ? { ...dot, colour: COLOURS[name] } : []));
    },
    shownMode() {
      return this.shown.local?.kind === "mode" && this.shown.local.count ? this.shown.local.index : null;
    },
    /** Sentences on the node and the mode that are on the screen. */
    facts() {
      if (!this.shown.node) return "";
      const { node, position, count, eigenvalues, experiment } = this.shown.node;
      const place = domain.place(position);
      let subject = `${experiment ? "In the experiment, node" : "Node"} ${node} at ${place}`;
      if (experiment && start.blocks) subject = `In the experiment, the coarse node at ${place}, next to block ${node},`;
      const facts = [`${subject} has ${count} mode${count === 1 ? "" : "s"}.`];
      if (count < eigenvalues.length) facts.push(`The first one left out has √λ = ${format(Math.sqrt(eigenvalues[count]), 2)}.`);
      if (this.shownMode !== null) {
        const value = eigenvalues[this.shownMode];
        facts.push(`Mode ${this.shownMode} has λ = ${format(value)}${value === Infinity ? ", so it is always kept" : ""}.`);
      }
      return facts.join(" ");
    },
    galleryTitle() {
      if (start.flat || start.deep) return start.flat ? "all modes" : "all modes, from above";
      const z = this.shown.gallery?.z;
      return z === undefined ? "all modes" : `all modes, cut at z = ${domain.coordinate(z, 2)}`;
    },
    /** Whether the small modes have yet to follow the large pictures. */
    galleryLags() {
      return this.stale(this.settled).length > 0;
    },
  },
  watch: {
    choice: "update",
    "shown.node"(now, before) {
      if (!now.experiment || now.node !== before.node) this.lastExperiment = null;
      else if (before.experiment && describe(before.experiment) !== describe(now.experiment)) this.lastExperiment = before;
    },
  },
  mounted() {
    document.addEventListener("keydown", this.key);
    this.update();
  },
  methods: {
    /** The query for each part of the page. A part is asked for when its query changes. */
    queries({ node, mode, snapshot, map, well, cut, level, experiment }) {
      const subject = { node, ...experiment };
      const field = { map, at: map === "well" ? well : null };
      return {
        local: { ...subject, ...(snapshot === null ? { mode } : { snapshot }), ...(start.dim === 3 && { cut, level }) },
        node: { ...subject, ...(start.deforms && field) },
        map: { ...field, ...(!start.flat && { ...subject, cut }) },
        gallery: { ...subject, z: cut && !start.flat && !start.deep ? cut[2] : null },
      };
    },
    stale(choice) {
      return Object.entries(this.queries(choice)).filter(([what, query]) => JSON.stringify(this.asked[what]) !== JSON.stringify(query));
    },
    /** Ask for what is out of date. Only one round is under way, so quick clicks do not queue up. */
    async update() {
      if (this.updating) return;
      this.updating = this.busy = true;
      while (this.stale(this.choice).length) {
        const choice = this.choice;
        try {
          await this.show(choice);
        } catch (error) {
          if (this.choice === choice) this.fail(error);
          if (this.choice === choice) break;
        }
      }
      if (!this.stale(this.choice).length) this.fault = "";
      this.updating = this.busy = false;
    },
    /** One round. All of its answers go on the screen together, or none does. */
    async show(choice) {
      const stale = this.stale(choice);
      // The small modes wait until the large pictures are on the screen.
      const round = stale.length > 1 ? stale.filter(([what]) => what !== "gallery") : stale;
      const answers = await Promise.all(round.map(([what, query]) => ask({ what, ...query })));
      round.forEach(([what, query], i) => {
        this.shown[what] = answers[i];
        this.asked[what] = query;
      });
      this.settled = choice;
      // Another node may have fewer modes or snapshots.
      if (this.choice === choice) this[this.shown.local.kind] = this.shown.local.index;
      await this.$nextTick();
      await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
    },
    /** After a refusal the controls go back to what is on the screen. Anything else can be tried again. */
    fail(error) {
      if (error instanceof Refusal && this.settled) Object.assign(this, this.settled, { message: error.message });
      else this.fault = error.message;
    },
    choose(changes) {
      if (changes.node !== undefined && changes.node !== this.node) this.cut = null;
      Object.assign(this, { message: "" }, changes);
    },
    chooseExperiment(experiment) {
      if (this.shown.node) this.choose({ experiment, snapshot: null });
    },
    chooseMode(mode) {
      this.choose({ mode, snapshot: null });
    },
    /** After a click the arrow keys go back to the modes, but one who uses the keys stays in the list. */
    chooseMap({ target }) {
      this.choose({ map: target.value });
      if (this.listWasClicked) target.blur();
    },
    enterList(event) {
      this.listWasClicked = event.type === "pointerdown";
    },
    /** The size and the present value of "node" or "index", the number of the mode or snapshot. */
    range(name) {
      if (name === "node") return [start.counts.length, this.node];
      return this.snapshot === null ? [this.count, this.mode] : [this.shown.local?.count ?? 1, this.snapshot];
    },
    set(name, value) {
      this.choose({ [name === "node" ? name : this.snapshot === null ? "mode" : "snapshot"]: value });
    },
    step(name, by) {
      const [size, value] = this.range(name);
      if (size && !(this.saved && name === "node")) this.set(name, (value + by + size) % size);
    },
    type(name, { target }) {
      const [size, value] = this.range(name);
      if (/^\d+$/.test(target.value) && target.value < size) return this.set(name, Number(target.value));
      this.message = `The number must be from 0 to ${Math.max(size - 1, 0)}, not ${target.value || "empty"}.`;
      target.value = value;
    },
    key(event) {
      const steps = { ArrowLeft: ["index", -1], ArrowRight: ["index", 1], ArrowDown: ["node", -1], ArrowUp: ["node", 1] };
      const taken = event.altKey || event.ctrlKey || event.metaKey || event.target.matches("select, input:not([type=checkbox])");
      if (taken || !steps[event.key]) return;
      event.preventDefault();
      this.step(...steps[event.key]);
    },
    moveCut(axis, value) {
      this.choose({ cut: this.cutPoint.map((x, i) => (i === axis ? Number(value) : x)) });
    },
    pick(hit) {
      if (this.saved) return;
      if (!hit) return this.choose({ message: "This click has met no cell: it lies in a void, or outside the domain." });
      if (this.tool === "node") return this.choose({ node: this.nearest(hit.point) });
      if (Number.isNaN(hit.value)) return this.choose({ message: `A ${this.wellName} cannot lie in a void.` });
      this.choose({ well: domain.fromView(hit.point), map: "well" });
    },
    /** The node whose target, a point or a block's box, is nearest. In a tie, the nearest node. */
    nearest(point) {
      let best = [Infinity, Infinity, 0];
      for (let node = 0; node < start.counts.length; node++) {
        const box = start.targets.subarray(6 * node, 6 * node + 6);
        const gap = Math.hypot(...point.map((x, i) => Math.max(box[i] - x, x - box[3 + i], 0)));
        const position = domain.inView([...start.nodes.subarray(3 * node, 3 * node + 3)]);
        const distance = Math.hypot(...plus(position, point, -1));
        if (gap < best[0] || (gap === best[0] && distance < best[1])) best = [gap, distance, node];
      }
      return best[2];
    },
    save() {
      const name = `${this.shown.local.title.replace(/\W+/g, "-")}.png`;
      savePicture(this.$refs.pictures, name, () => [this.$refs.map, this.$refs.local].forEach((panel) => panel.render()));
    },
  },
});

(async () => {
  try {
    if (!document.createElement("canvas").getContext("webgl2")) {
      throw new Error("The explorer needs WebGL 2, which this browser has turned off.");
    }
    const start = await ask({ what: "start" });
    const app = Vue.createApp(explorer(start, Vue.markRaw(new Domain(start))));
    const components = { ColourBar, Experiment, Gallery, Panel, Spectrum, Viewport };
    for (const [name, component] of Object.entries(components)) app.component(name, component);
    app.mount("#explorer");
  } catch (error) {
    document.body.textContent = error.message;
  }
})();
