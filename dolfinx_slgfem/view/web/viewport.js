// A picture that can be turned, moved and zoomed. vtk.js draws it, and an SVG marks it.
"use strict";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const plus = (a, b, times = 1) => a.map((x, i) => x + times * b[i]);

const CLICK_PIXELS = 4;
const ARROW_PIXELS = 34;

/** Whether the wheel is needed to scroll: in another page's frame, or in the layout for phones. */
const pageScrolls = () => window.self !== window.top || matchMedia("(max-width: 640px)").matches;

/** The renderer in an element, with the layers that an answer can have. */
class Canvas {
  constructor(element) {
    this.renderer = vtk("vtkRenderer", { background: [1, 1, 1] });
    this.window = vtk("vtkRenderWindow");
    this.view = vtk("vtkOpenGLRenderWindow", { cursor: "inherit" });
    this.window.addRenderer(this.renderer);
    this.window.addView(this.view);
    this.view.setContainer(element);
    this.surfaces = [new Surface(this.renderer), new Surface(this.renderer)];
    this.lines = { mesh: new Lines(this.renderer), edges: new Lines(this.renderer) };
  }

  show(picture, shifted, mesh) {
    this.surfaces.forEach((surface, i) => surface.show(picture.layers[i], picture.colours, shifted));
    this.lines.edges.show(picture.edges);
    this.lines.mesh.show(mesh ? picture.mesh : null, shifted);
  }

  render([width, height], [, up, eye], centre, perUnit) {
    this.view.setSize(Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
    const camera = this.renderer.getActiveCamera();
    camera.set({ parallelProjection: true, parallelScale: height / 2 / perUnit, viewUp: up });
    camera.setFocalPoint(...centre);
    camera.setPosition(...plus(centre, eye, 4));
    camera.setClippingRange(0.1, 8);
    // Lines in a surface would flicker through it.
    Object.values(this.lines).forEach(({ actor }, i) => actor.setPosition(...plus([0, 0, 0], eye, 2e-3 * (i + 1))));
    this.window.render();
  }

  hit(axes, x, y) {
    const hits = this.surfaces.map((surface) => surface.hit(axes, x, y)).filter(Boolean);
    return hits.sort((a, b) => b.depth - a.depth)[0] ?? null;
  }
}

const Viewport = {
  // In a `sheet`, what lies between the surfaces is a void.
  props: ["domain", "picture", "direction", "turns", "sheet", "shifted", "mesh", "marks", "dots", "resets"],
  emits: ["pick", "hover"],
  data: () => ({ size: [1, 1], azimuth: 0, elevation: 0, zoom: 1, offset: [0, 0], box: [[0, 0, 0], [1, 1, 1]] }),
  computed: {
    /** To the right, up, and towards the eye. */
    axes() {
      const [a, e] = [this.azimuth, this.elevation];
      const { sin, cos } = Math;
      return [
        [cos(a), sin(a), 0],
        [-sin(a) * sin(e), cos(a) * sin(e), cos(e)],
        [sin(a) * cos(e), -cos(a) * cos(e), sin(e)],
      ];
    },
    home() {
      const [x, y, z] = this.direction;
      return { azimuth: Math.atan2(x, -y + 0), elevation: Math.atan2(z, Math.hypot(x, y)) };
    },
    /** Pixels for a unit of length. At first the box fits, and turning does not change the scale. */
    perUnit() {
      const { azimuth: a, elevation: e } = this.home;
      const [x, y, z] = plus(this.box[1], this.box[0], -1);
      const [sin, cos] = [Math.abs(Math.sin(a)), Math.abs(Math.cos(a))];
      const extent = [x * cos + y * sin, (x * sin + y * cos) * Math.sin(e) + z * Math.cos(e)];
      const letters = labelLetters(this.picture?.axes ?? [], this.domain);
      const margin = [24 + 15 * letters, 48];
      return this.zoom * Math.min(...extent.map((side, i) => Math.max(this.size[i] - margin[i], 20) / side));
    },
    centre() {
      const middle = this.box[0].map((x, i) => (x + this.box[1][i]) / 2);
      return this.offset.reduce((x, pixels, i) => plus(x, this.axes[i], -pixels / this.perUnit), middle);
    },
    paths() {
      return (this.marks ?? []).map((mark) => {
        const ends = (this.shifted && mark.shifted) || mark.ends;
        let d = "";
        for (let i = 0; i < ends.length; i += 3) d += (i % 2 ? "L" : "M") + this.project(ends.subarray(i, i + 3));
        return { colour: mark.colour, d };
      });
    },
    /** The dots, each with the outline of an arrow if it has a direction. */
    markers() {
      return (this.dots ?? []).map(({ point, shifted, direction, colour }) => {
        const at = this.project((this.shifted && shifted) || point);
        return { at, colour, arrow: direction && arrowPath(at, this.heading(direction), ARROW_PIXELS) };
      });
    },
    isMoved() {
      return this.zoom !== 1 || this.offset.some(Boolean);
    },
    /** The parts of the picture's axes that are in sight, with their labels. */
    rulers() {
      return (this.picture?.axes ?? []).flatMap((axis) => ruler(axis, this) ?? []);
    },
    /** Where a body's axes point, for when their labels are out of sight. */
    compass() {
      if (!this.turns || !this.picture?.axes || !this.isMoved) return [];
      const from = [34, this.size[1] - 34];
      return [..."xyz"].map((text, axis) => {
        const heading = this.heading([0, 1, 2].map((k) => (k === axis ? this.domain.sign(axis) : 0)));
        return { text, arrow: arrowPath(from, heading, 20), at: plus(from, heading, 28) };
      });
    },
    camera() {
      return [this.size, this.axes, this.centre, this.perUnit];
    },
    content() {
      return [this.picture, this.shifted, this.mesh];
    },
  },
  watch: {
    content: "show",
    camera: "draw",
    resets: "reset",
    direction: "reset",
  },
  async mounted() {
    this.reset();
    await null; // `vtk` mounts a component, which Vue puts off while it mounts another
    this.canvas = new Canvas(this.$refs.canvas);
    const measure = () => (this.size = [this.$el.clientWidth, this.$el.clientHeight]);
    measure();
    new ResizeObserver(measure).observe(this.$el);
    this.show();
  },
  methods: {
    reset() {
      Object.assign(this, this.home, { zoom: 1, offset: [0, 0] });
    },
    show() {
      if (!this.canvas || !this.picture) return;
      this.canvas.show(this.picture, this.shifted, this.mesh);
      const [low, high] = (this.picture.box ?? this.box).map((corner) => [...corner]);
      for (const { layer, points } of this.canvas.surfaces) {
        if (!layer?.shifts) continue;
        points.forEach((x, i) => {
          low[i % 3] = Math.min(low[i % 3], x);
          high[i % 3] = Math.max(high[i % 3], x);
        });
      }
      if (String([low, high]) !== String(this.box)) this.box = [low, high];
      this.draw();
      this.point(this.pointer);
    },
    draw() {
      this.frame ??= requestAnimationFrame(() => {
        this.frame = null;
        this.render();
      });
    },
    render() {
      this.canvas?.render(...this.camera);
    },
    /** A point's pixel, from the top left. */
    project(point) {
      const x = plus([...point], this.centre, -1);
      return [1, -1].map((sign, i) => this.size[i] / 2 + sign * this.perUnit * dot(this.axes[i], x));
    },
    /** A direction as it is seen, to the right and down. */
    heading(direction) {
      return [dot(this.axes[0], direction), -dot(this.axes[1], direction)];
    },
    /** An event's pixel, from the middle and upwards. */
    pixel(event) {
      const { left, top } = this.$el.getBoundingClientRect();
      return [event.clientX - left - this.size[0] / 2, top + this.size[1] / 2 - event.clientY];
    },
    under(event) {
      const [x, y] = this.pixel(event).map((p, i) => p / this.perUnit + dot(this.axes[i], this.centre));
      const hit = this.canvas?.hit(this.axes, x, y) ?? this.gap(x, y);
      return hit && { ...hit, zoom: this.zoom };
    },
    /** The void at (x, y) in the camera's axes, if the picture is a sheet that reaches there. */
    gap(x, y) {
      const isDeformed = this.shifted && this.picture?.layers.some((layer) => layer.shifts);
      if (!this.sheet || !this.picture || isDeformed) return null;
      const [right, up, eye] = this.axes;
      const point = plus(plus(plus([0, 0, 0], right, x), up, y), eye, dot(eye, this.centre));
      const inside = point.every((c, i) => c >= this.box[0][i] - 1e-9 && c <= this.box[1][i] + 1e-9);
      return inside ? { point, value: NaN } : null;
    },
    /** Say what lies under a pointer's `event`, and keep it for when the picture changes. */
    point(event) {
      this.pointer = event;
      this.$emit("hover", event ? this.under(event) : null);
    },
    press(event) {
      this.$el.setPointerCapture(event.pointerId);
      this.drag = { last: this.pixel(event), moved: false };
    },
    move(event) {
      if (!this.drag) return this.point(event);
      const step = plus(this.pixel(event), this.drag.last, -1);
      if (!this.drag.moved && Math.hypot(...step) <= CLICK_PIXELS) return;
      this.drag = { last: this.pixel(event), moved: true };
      this.point(null);
      if (this.turns && event.buttons === 1 && !event.shiftKey) {
        this.azimuth -= step[0] / 150;
        this.elevation = Math.max(-Math.PI / 2, Math.min(Math.PI / 2, this.elevation - step[1] / 150));
      } else {
        this.offset = plus(this.offset, step);
      }
    },
    release(event) {
      const isClick = this.drag && !this.drag.moved && event.button === 0;
      this.drag = null;
      if (isClick) this.$emit("pick", this.under(event));
    },
    /** Zoom about the point under the pointer. */
    scroll(event) {
      if (pageScrolls() && !event.ctrlKey) return;
      event.preventDefault();
      const wanted = this.zoom * Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0015));
      const zoom = Math.max(0.3, Math.min(200, wanted));
      const at = this.pixel(event);
      this.offset = plus(at, plus(this.offset, at, -1), zoom / this.zoom);
      this.zoom = zoom;
    },
  },
  template: `
    <div class="viewport" @pointerdown="press" @pointermove="move" @pointerup="release"
        @pointercancel="drag = null" @pointerleave="point(null)" @wheel="scroll" @contextmenu.prevent>
      <div ref="canvas"></div>
      <svg :width="size[0]" :height="size[1]" fill="none" stroke-linecap="round" font-size="12" font-family="sans-serif">
        <template v-if="turns">
          <path v-for="ruler in rulers" :d="ruler.line" stroke="#9aa3ad" stroke-dasharray="2 3" />
        </template>
        <path v-for="path in paths" :d="path.d" stroke="white" :stroke-width="turns ? 2.6 : 4" stroke-opacity="0.8" />
        <path v-for="path in paths" class="mark" :d="path.d" :stroke="path.colour" :stroke-width="turns ? 1.5 : 2" />
        <g v-for="{ at, colour, arrow } in markers" class="marker">
          <path v-if="arrow" :d="arrow" stroke="white" stroke-width="5" />
          <path v-if="arrow" :d="arrow" :stroke="colour" stroke-width="2.5" />
          <circle :cx="at[0]" :cy="at[1]" r="5" :fill="colour" stroke="white" stroke-width="1.5" />
        </g>
        <circle v-if="compass.length" cx="34" :cy="size[1] - 34" r="34" fill="white" fill-opacity="0.85" />
        <g v-for="{ text, arrow, at } in compass" class="compass">
          <path :d="arrow" stroke="#333" />
          <text :x="at[0]" :y="at[1] + 4" text-anchor="middle" fill="#333">{{ text }}</text>
        </g>
        <g v-for="ruler in rulers" class="ruler" fill="#333" stroke="white" stroke-width="3" paint-order="stroke">
          <text v-for="label in ruler.labels" :x="label.x" :y="label.y" :text-anchor="ruler.anchor">{{ label.text }}</text>
        </g>
      </svg>
    </div>`,
};
