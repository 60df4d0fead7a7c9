// The explorer: what the user has chosen, and the answers that show it.
"use strict";

const MAPS = { solution: "solution", error: "local error", counts: "modes per node" };
const ABOVE = [0, 0, 1];

const explorer = (start) => ({
  components: { Viewport, ColourBar, Spectrum },
  data: () => ({
    start,
    saved: Boolean(SAVED),
    ...start.choice,
    cut: null, // by default it follows the node
    well: null,
    tool: "node",
    raised: true,
    mesh: start.flat && start.counts.length < 700,
    shown: { node: null, map: null, local: null, gallery: null },
    pointer: { map: "", local: "" },
    busy: true,
    message: "",
    resets: 0,
  }),
  computed: {
    /** The query for each part of the page. A part is asked for when its query changes. */
    queries() {
      const { node, mode, snapshot, cut, level } = this;
      const solid = start.dim === 3;
      return {
        local: { node, ...(snapshot === null ? { mode } : { snapshot }), ...(solid && { cut, level }) },
        node: { node },
        map: { map: this.map, at: this.map === "well" ? this.well : null, ...(!start.flat && { node, cut }) },
        gallery: { node },
      };
    },
    count() {
      return start.counts[this.node];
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
      const dots = [[this.inView(this.position(this.node)), "#ff0000"]];
      return this.map === "well" ? [...dots, [this.inView(this.well), "#00a5b5"]] : dots;
    },
    smallModes() {
      return this.shown.gallery ? smallModes(this.shown.gallery) : [];
    },
    /** The small modes have the star's proportions, within reason. */
    smallShape() {
      const box = this.shown.gallery?.sides;
      return box ? Math.max(0.5, Math.min(2, box[0] / box[1])) : 1;
    },
    eigenvalue() {
      const known = this.shown.node?.node === this.node && this.snapshot === null && this.count;
      if (!known) return "";
      const value = this.shown.node.eigenvalues[this.mode];
      return `λ = ${format(value)}${value === Infinity ? ", so it is always kept" : ""}`;
    },
  },
  watch: { queries: "update" },
  mounted() {
    this.asked = {};
    document.addEventListener("keydown", this.key);
    this.update();
  },
  methods: {
    /** Ask for what is out of date. Only one round is under way, so quick clicks do not queue up. */
    async update() {
      if (this.updating) return;
      this.updating = this.busy = true;
      for (let stale; (stale = this.stale()).length; ) {
        // The small modes wait until the large pictures are on the screen.
        const round = stale.length > 1 ? stale.filter(([what]) => what !== "gallery") : stale;
        await Promise.all(round.map(([what, query]) => this.load(what, query))).then((answers) =>
          Object.assign(this.shown, ...answers),
        );
        await this.$nextTick();
        await new Promise((resolve) => requestAnimationFrame(() => setTimeout(resolve)));
      }
      this.updating = this.busy = false;
    },
    stale() {
      return Object.entries(this.queries).filter(([what, query]) => this.asked[what] !== JSON.stringify(query));
    },
    async load(what, query) {
      this.asked[what] = JSON.stringify(query);
      try {
        const answer = await ask({ what, ...query });
        if (what === "map") this.lastMap = [query.map, query.at];
        if (this.snapshot !== null && query.snapshot === this.snapshot) {
          this.snapshot = Math.min(this.snapshot, answer.count - 1);
        }
        return { [what]: answer };
      } catch (error) {
        this.message = error.message;
        // The controls go back to what is still on the screen.
        if (what === "map" && this.lastMap) [this.map, this.well] = this.lastMap;
        if (what === "local") this.snapshot = null;
        return {};
      }
    },
    choose(changes) {
      if (changes.node !== undefined && changes.node !== this.node) this.cut = null;
      Object.assign(this, { message: "", pointer: { map: "", local: "" } }, changes);
      this.mode = Math.max(Math.min(this.mode, this.count - 1), 0);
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
    pick({ point, value }) {
      if (this.saved) return;
      if (this.tool === "node") return this.choose({ node: this.nearest(point) });
      if (Number.isNaN(value)) return this.choose({ message: `A ${this.wellName} cannot lie in a void.` });
      this.choose({ well: this.inDomain(point), map: "well" });
    },
    hover(view, hit) {
      this.pointer[view] = hit ? `${Number.isNaN(hit.value) ? "void" : format(hit.value, 3)} at ${this.place(this.inDomain(hit.point))}` : "";
    },
    /** The node whose target, a point or a block's box, is nearest. In a tie, the nearest node. */
    nearest(point) {
      let best = [Infinity, Infinity, 0];
      for (let node = 0; node < start.counts.length; node++) {
        const box = start.targets.subarray(6 * node, 6 * node + 6);
        const gap = Math.hypot(...point.map((x, i) => Math.max(box[i] - x, x - box[3 + i], 0)));
        const distance = Math.hypot(...plus(this.inView(this.position(node)), point, -1));
        if (gap < best[0] || (gap === best[0] && distance < best[1])) best = [gap, distance, node];
      }
      return best[2];
    },
    position: (node) => [...start.nodes.subarray(3 * node, 3 * node + 3)],
    inView: (point) => point.map((x, i) => (x - start.box[0][i]) * start.scale[i]),
    inDomain: (point) => point.map((x, i) => x / start.scale[i] + start.box[0][i]),
    /** A coordinate, to a thousandth of the domain or better. */
    coordinate(x, axis) {
      const unit = 10 ** Math.floor(Math.log10(start.box[1][axis] - start.box[0][axis]) - 3);
      if (start.deep && axis === 2) x = -x; // a depth
      return String(Number((Math.round(x / unit) * unit).toPrecision(12)));
    },
    place(point) {
      return `(${point.slice(0, start.dim).map(this.coordinate).join(", ")})`;
    },
    save() {
      const name = `${this.shown.local.title.replace(/\W+/g, "-")}.png`;
      savePicture(this.$refs.pictures, name, () => [this.$refs.map, this.$refs.local].forEach((view) => view.render()));
    },
  },
});

(async () => {
  try {
    if (!document.createElement("canvas").getContext("webgl2")) {
      throw new Error("The explorer needs WebGL 2, which this browser has turned off.");
    }
    Vue.createApp(explorer(await ask({ what: "start" }))).mount("#explorer");
  } catch (error) {
    document.body.textContent = error.message;
  }
})();
