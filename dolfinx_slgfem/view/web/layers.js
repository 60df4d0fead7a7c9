// The surfaces and lines of an answer as vtk.js actors, and the value that lies under a pixel.
"use strict";

/** A new vtk.js object. The bundle exports only Vue components, of which one makes any class. */
function vtk(vtkClass, values = {}) {
  let made;
  const receiver = { setInputConnection: (port) => (made = port.filter.get("made").made) };
  const library = Vue.createApp({}).use(vue_vtk);
  Vue.createApp(library.component("VtkAlgorithm"), { state: { made: { vtkClass } } })
    .provide("downstream", Vue.shallowRef(receiver))
    .provide("representation", null)
    .mount(document.createElement("div"));
  made.set(values);
  return made;
}

/** Where a value lies on the colour map, from 0 to 1. */
function shareOf({ limits: [low, high], log }) {
  if (log) return (value) => Math.log(value / low) / Math.log(high / low);
  return (value) => (value - low) / (high - low);
}

/** Cells of `size` points each, as vtk.js lists them. */
function cellList(size, count, point) {
  const cells = new Uint32Array(count * (size + 1));
  for (let i = 0, k = 0; i < count; i++) {
    cells[k++] = size;
    for (let j = 0; j < size; j++) cells[k++] = point(i * size + j);
  }
  return cells;
}

/** One actor, whose data is replaced from picture to picture. New actors would need new shaders. */
class Layer {
  constructor(renderer, look) {
    this.data = vtk("vtkPolyData");
    this.actor = vtk("vtkActor", { mapper: vtk("vtkMapper", { scalarVisibility: false }) });
    this.actor.getMapper().setInputData(this.data);
    this.actor.getProperty().set(look);
    renderer.addActor(this.actor);
  }

  fill(points, kind, cells) {
    this.data.getPoints().setData(points, 3);
    this.data[`get${kind}`]().setData(cells);
    this.data.modified();
  }
}

class Lines extends Layer {
  constructor(renderer) {
    super(renderer, { lighting: false });
  }

  show(lines, shifted) {
    const ends = (shifted && lines?.shifted) || lines?.ends;
    this.actor.setVisibility(ends?.length > 0);
    if (!ends?.length) return;
    this.fill(ends, "Lines", cellList(2, ends.length / 6, (i) => i));
    this.actor.getProperty().setColor(lines.colour.match(/\w\w/g).map((hex) => parseInt(hex, 16) / 255));
  }
}

/** A surface takes its colours from a texture: the palette, or an image of its values. */
class Surface extends Layer {
  constructor(renderer) {
    super(renderer, {});
    this.texture = vtk("vtkTexture", { resizable: true });
    this.actor.addTexture(this.texture);
    // vtk.js does not export its arrays either, but its points are one.
    this.places = vtk("vtkPoints", { name: "places" });
    this.data.getPointData().setTCoords(this.places);
  }

  show(layer, colours, shifted) {
    this.layer = layer;
    this.actor.setVisibility(Boolean(layer));
    if (!layer) return;
    const { at, values, triangles, shifts } = layer;
    const share = shareOf(colours);
    this.points = shifted && shifts ? layer.points.map((x, i) => x + shifts[i]) : layer.points;
    let points = this.points;
    let places = layer.places;
    if (at === "triangles") {
      // Each triangle gets its own corners, so that it has one colour.
      points = new Float32Array(3 * triangles.length);
      for (let i = 0; i < points.length; i++) points[i] = this.points[3 * triangles[(i / 3) | 0] + (i % 3)];
    }
    if (at !== "texels") {
      places = new Float32Array((2 * points.length) / 3).fill(0.5);
      const each = at === "points" ? 2 : 6;
      for (let i = 0; i < places.length; i += 2) places[i] = share(values[(i / each) | 0]);
    }
    this.places.setData(places, 2);
    this.fill(points, "Polys", cellList(3, triangles.length / 3, at === "triangles" ? (i) => i : (i) => triangles[i]));
    this.texture.setJsImageData(at === "texels" ? imageOf(layer, colours) : paletteImage(colours.palette));
    const lit = layer.shaded && (shifted || !shifts);
    const light = layer.name === "walls" ? { ambient: 0.35, diffuse: 0.45 } : { ambient: 0.55, diffuse: 0.5 };
    this.actor.getProperty().set(lit ? light : { ambient: 1, diffuse: 0 });
    this.actor.getProperty().setOpacity(layer.name === "isosurfaces" ? 0.5 : 1);
  }

  /** What lies nearest the eye at (x, y) in a camera's `axes`: its depth, point and value. */
  hit(axes, x, y) {
    if (!this.layer || this.layer.name === "isosurfaces") return null; // one sees through those
    const { triangles, values, at, places, size } = this.layer;
    const along = ([a, b, c], p = this.points) => (i) => a * p[3 * i] + b * p[3 * i + 1] + c * p[3 * i + 2];
    const [right, up, depth] = axes.map((axis) => along(axis));
    let best = null;
    for (let t = 0; t < triangles.length; t += 3) {
      const i = triangles[t], j = triangles[t + 1], k = triangles[t + 2];
      const xi = right(i) - x, xj = right(j) - x, xk = right(k) - x;
      if (Math.min(xi, xj, xk) > 0 || Math.max(xi, xj, xk) < 0) continue;
      const yi = up(i) - y, yj = up(j) - y, yk = up(k) - y;
      const areas = [xj * yk - xk * yj, xk * yi - xi * yk, xi * yj - xj * yi];
      const weights = areas.map((area) => area / (areas[0] + areas[1] + areas[2]));
      if (!weights.every((weight) => weight >= -1e-9)) continue;
      const mix = (of) => weights[0] * of(i) + weights[1] * of(j) + weights[2] * of(k);
      if (best && best.depth >= mix(depth)) continue;
      const texel = (c) => Math.floor(size[c] * mix((n) => places[2 * n + c]));
      const value = {
        points: () => mix((n) => values[n]),
        triangles: () => values[t / 3],
        texels: () => values[texel(0) + size[0] * texel(1)],
      }[at]();
      best = { depth: mix(depth), value, point: [0, 1, 2].map((c) => mix((n) => this.layer.points[3 * n + c])) };
    }
    return best;
  }
}

function paletteImage(palette) {
  return new ImageData(new Uint8ClampedArray(palette), 256, 1);
}

/** The values of a tiled layer in colours, white in voids. An image's first row is its top. */
function imageOf({ values, size: [width, height] }, colours) {
  const image = new ImageData(width, height);
  const [pixels, palette] = [image.data, colours.palette.slice()].map((bytes) => new Uint32Array(bytes.buffer));
  const share = shareOf(colours);
  for (let y = 0, i = 0; y < height; y++) {
    for (let k = (height - 1 - y) * width, end = k + width; k < end; k++, i++) {
      const index = Math.max(0, Math.min(255, 256 * share(values[i])));
      pixels[k] = Number.isNaN(values[i]) ? 0xffffffff : palette[index | 0];
    }
  }
  return image;
}
