// What is drawn without vtk.js: colour bars, the eigenvalues, the small modes and the saved picture.
"use strict";

/** A number to so many digits, with an exponent if it is very large or small. */
function format(value, digits = 4) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "none";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 10 ** Math.max(digits, 6))) return value.toExponential(digits - 1);
  return String(Number(value.toPrecision(digits)));
}

function imageAddress(image) {
  const canvas = Object.assign(document.createElement("canvas"), { width: image.width, height: image.height });
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.toDataURL();
}

const ColourBar = {
  props: ["colours"],
  computed: {
    image() {
      return imageAddress(paletteImage(this.colours.palette));
    },
  },
  template: `
    <svg class="bar" font-size="13" font-family="sans-serif" text-anchor="middle" role="img" aria-label="colour bar">
      <template v-if="colours">
        <image :href="image" x="12%" y="2" width="76%" height="12" preserveAspectRatio="none" />
        <template v-for="tick in colours.ticks">
          <rect :x="12 + 76 * tick.share + '%'" y="14" width="1" height="4" />
          <text :x="12 + 76 * tick.share + '%'" y="31">{{ tick.text }}</text>
        </template>
      </template>
    </svg>`,
};

const Spectrum = {
  props: ["eigenvalues", "kept", "mode"],
  emits: ["choose"],
  data: () => ({ size: [300, 150] }),
  mounted() {
    new ResizeObserver(([{ contentRect: box }]) => (this.size = [box.width, box.height])).observe(this.$el);
  },
  computed: {
    decades() {
      const logs = [...this.eigenvalues].map(Math.log10).filter(Number.isFinite);
      if (!logs.length) return [-1, 0];
      const low = Math.floor(Math.min(...logs));
      return [low, Math.max(Math.ceil(Math.max(...logs)), low + 1)];
    },
    infinite() {
      return this.eigenvalues.includes(Infinity);
    },
    levels() {
      const [low, high] = this.decades;
      const step = Math.ceil((high - low) / Math.max(2, this.size[1] / 40));
      const levels = this.infinite ? [{ text: "∞", y: this.y(Infinity) }] : [];
      for (let k = high; k >= low; k -= step) levels.push({ text: k ? `1e${k}` : "1", y: this.y(10 ** k) });
      return levels;
    },
    ticks() {
      const count = this.eigenvalues.length;
      const step = [1, 2, 5, 10, 20, 50, 100, 200].find((k) => count / k <= this.size[0] / 50) ?? 500;
      return Array.from({ length: Math.ceil(count / step) }, (_, i) => i * step);
    },
  },
  methods: {
    format,
    x(index) {
      return 48 + ((this.size[0] - 56) * (index + 0.5)) / Math.max(this.eigenvalues.length, 1);
    },
    y(value) {
      const [low, high] = this.decades;
      const top = this.infinite ? 28 : 10;
      if (value === Infinity) return 10;
      return top + (this.size[1] - 26 - top) * Math.min((high - Math.log10(Math.max(value, 0))) / (high - low), 1);
    },
  },
  template: `
    <svg class="spectrum" font-size="12" font-family="sans-serif">
      <template v-for="level in levels">
        <line x1="48" :x2="size[0] - 8" :y1="level.y" :y2="level.y" stroke="#e4e7eb" />
        <text x="43" :y="level.y + 4" text-anchor="end">{{ level.text }}</text>
      </template>
      <text v-for="k in ticks" :x="x(k)" :y="size[1] - 6" text-anchor="middle">{{ k }}</text>
      <line :x1="x(kept - 0.5)" :x2="x(kept - 0.5)" y1="4" :y2="size[1] - 22" stroke="#333" stroke-dasharray="4 3" />
      <g v-for="(value, k) in Array.from(eigenvalues)" :class="{ kept: k < kept }" @click="k < kept && $emit('choose', k)">
        <title>{{ k < kept ? "mode " + k : "left out" }}: λ = {{ format(value) }}</title>
        <rect :x="x(k - 0.5)" :width="Math.max(x(1) - x(0), 0)" :height="size[1]" fill="transparent" />
        <circle :cx="x(k)" :cy="y(value)" r="3" :fill="k < kept ? '#2166ac' : '#a6a6a6'" />
      </g>
      <circle v-if="mode !== null && mode < kept" :cx="x(mode)" :cy="y(eigenvalues[mode])" r="7"
        fill="none" stroke="#e03c00" stroke-width="2" pointer-events="none" />
    </svg>`,
};

/** The addresses of a gallery's images, which are clear outside the star. */
function smallModes({ count, size, images, palette }) {
  return Array.from({ length: count }, (_, k) => {
    const image = new ImageData(size, size);
    images.subarray(k * size * size, (k + 1) * size * size).forEach((index, i) => {
      if (index < 255) image.data.set(palette.subarray(4 * index, 4 * index + 4), 4 * i);
    });
    return imageAddress(image);
  });
}

/** Download an element's canvases, figures and captions as one PNG. `render` fills the canvases. */
async function savePicture(element, name, render) {
  const whole = element.getBoundingClientRect();
  const scale = Math.max(devicePixelRatio, 1.5);
  const canvas = document.createElement("canvas");
  Object.assign(canvas, { width: whole.width * scale, height: whole.height * scale });
  const pen = canvas.getContext("2d");
  pen.fillStyle = "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(scale, 0, 0, scale, -scale * whole.left, -scale * whole.top);
  render(); // a canvas keeps its picture only until the browser has shown it
  for (const selector of ["canvas", "svg, .gallery img", "h2, .note span, .gallery span"]) {
    for (const part of element.querySelectorAll(selector)) {
      const { left, top, width, height } = part.getBoundingClientRect();
      if (part.matches("h2, span")) {
        const { font, color } = getComputedStyle(part);
        Object.assign(pen, { font, fillStyle: color, textAlign: "center", textBaseline: "middle" });
        pen.fillText(part.textContent, left + width / 2, top + height / 2, width);
      } else if (part.matches("svg")) {
        const [copy, image] = [part.cloneNode(true), new Image()];
        Object.entries({ width, height }).forEach((size) => copy.setAttribute(...size));
        image.src = `data:image/svg+xml,${encodeURIComponent(new XMLSerializer().serializeToString(copy))}`;
        await image.decode();
        pen.drawImage(image, left, top, width, height);
      } else {
        pen.drawImage(part, left, top, width, height);
      }
    }
  }
  Object.assign(document.createElement("a"), { href: canvas.toDataURL(), download: name }).click();
}
