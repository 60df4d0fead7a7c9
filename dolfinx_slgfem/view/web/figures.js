// What is drawn without vtk.js: colour bars, the small modes and the saved picture.
"use strict";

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

/** All of a node's modes as buttons. It scrolls to the chosen one. */
const Gallery = {
  props: ["modes", "chosen"],
  emits: ["choose"],
  computed: {
    images() {
      return this.modes ? smallModes(this.modes) : [];
    },
    /** The small modes have the star's proportions, within reason. */
    shape() {
      const box = this.modes?.sides;
      return box ? Math.max(0.5, Math.min(2, box[0] / box[1])) : 1;
    },
  },
  updated() {
    // `scrollIntoView` would move the whole page too.
    const chosen = this.$el.children[this.chosen]?.getBoundingClientRect();
    if (!chosen) return;
    const { top, bottom } = this.$el.getBoundingClientRect();
    this.$el.scrollTop += Math.min(chosen.top - top, 0) || Math.ceil(Math.max(chosen.bottom - bottom, 0));
  },
  template: `
    <div class="gallery" :class="{ many: images.length > 30 }">
      <button v-for="(image, k) in images" :aria-label="'Mode ' + k" :title="'Mode ' + k" :aria-pressed="k === chosen"
        @click="$emit('choose', k)"><img :src="image" alt="" :style="{ aspectRatio: shape }"><span>{{ k }}</span></button>
    </div>`,
};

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
  for (const selector of ["canvas", "svg, .gallery img", "h2, .note span, .legend span, .gallery span"]) {
    for (const part of element.querySelectorAll(selector)) {
      const { left, top, width, height } = part.getBoundingClientRect();
      // What a scrolled gallery hides stays hidden.
      const frame = part.closest(".gallery")?.getBoundingClientRect() ?? whole;
      const visible = new Path2D();
      visible.rect(frame.left, frame.top, frame.width, frame.height);
      pen.save();
      pen.clip(visible);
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
      pen.restore();
    }
  }
  Object.assign(document.createElement("a"), { href: canvas.toDataURL(), download: name }).click();
}
