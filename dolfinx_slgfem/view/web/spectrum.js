// A node's eigenvalues, over earlier ones of the same node.
"use strict";

/** The options that decide an experiment's eigenvalues, in words. */
function describe({ oversampling, degree, rim }) {
  return `oversampling ${oversampling}, degree ${degree}, ${rim} rim`;
}

/** With an experiment's eigenvalues may come those that were `built`, and the `last` experiment. */
const Spectrum = {
  props: ["eigenvalues", "kept", "mode", "built", "last"],
  emits: ["choose"],
  data: () => ({ size: [300, 150] }),
  mounted() {
    new ResizeObserver(([{ contentRect: box }]) => (this.size = [box.width, box.height])).observe(this.$refs.plot);
  },
  computed: {
    spectra() {
      return [this.eigenvalues, this.built ?? [], this.last?.eigenvalues ?? []].map((values) => [...values]);
    },
    longest() {
      return Math.max(1, ...this.spectra.map((values) => values.length));
    },
    decades() {
      const logs = this.spectra.flat().map(Math.log10).filter(Number.isFinite);
      if (!logs.length) return [-1, 0];
      const low = Math.floor(Math.min(...logs));
      return [low, Math.max(Math.ceil(Math.max(...logs)), low + 1)];
    },
    infinite() {
      return this.spectra.flat().includes(Infinity);
    },
    levels() {
      const [low, high] = this.decades;
      const step = Math.ceil((high - low) / Math.max(2, this.size[1] / 40));
      const levels = this.infinite ? [{ text: "∞", y: this.y(Infinity) }] : [];
      for (let k = high; k >= low; k -= step) levels.push({ text: k ? `1e${k}` : "1", y: this.y(10 ** k) });
      return levels;
    },
    ticks() {
      const count = this.longest;
      const step = [1, 2, 5, 10, 20, 50, 100, 200].find((k) => count / k <= this.size[0] / 50) ?? 500;
      return Array.from({ length: Math.ceil(count / step) }, (_, i) => i * step);
    },
  },
  methods: {
    describe,
    format,
    x(index) {
      return 48 + ((this.size[0] - 56) * (index + 0.5)) / this.longest;
    },
    y(value) {
      const [low, high] = this.decades;
      const top = this.infinite ? 28 : 10;
      if (value === Infinity) return 10;
      return top + (this.size[1] - 26 - top) * Math.min((high - Math.log10(Math.max(value, 0))) / (high - low), 1);
    },
    line(eigenvalues) {
      return Array.from(eigenvalues, (value, k) => [this.x(k), this.y(value)]).join(" ");
    },
  },
  template: `
    <svg ref="plot" class="spectrum" font-size="12" font-family="sans-serif">
      <template v-for="level in levels">
        <line x1="48" :x2="size[0] - 8" :y1="level.y" :y2="level.y" stroke="#e4e7eb" />
        <text x="43" :y="level.y + 4" text-anchor="end">{{ level.text }}</text>
      </template>
      <text v-for="k in ticks" :x="x(k)" :y="size[1] - 6" text-anchor="middle">{{ k }}</text>
      <line :x1="x(kept - 0.5)" :x2="x(kept - 0.5)" y1="4" :y2="size[1] - 22" stroke="#333" stroke-dasharray="4 3" />
      <polyline v-if="last" class="last" :points="line(last.eigenvalues)" fill="none" stroke="#f5c77e" stroke-width="13"
        stroke-linecap="round" stroke-linejoin="round" />
      <g v-for="(value, k) in spectra[0]" :class="{ kept: k < kept }" @click="k < kept && $emit('choose', k)">
        <title>{{ k < kept ? "mode " + k : "left out" }}: λ = {{ format(value) }}</title>
        <rect :x="x(k - 0.5)" :width="Math.max(x(1) - x(0), 0)" :height="size[1]" fill="transparent" />
        <circle :cx="x(k)" :cy="y(value)" r="3" :fill="k < kept ? '#2166ac' : '#a6a6a6'" />
      </g>
      <polyline v-if="built" class="built" :points="line(built)" fill="none" stroke="#1c232b" stroke-width="1.5" pointer-events="none" />
      <circle v-if="mode !== null && mode < kept" :cx="x(mode)" :cy="y(eigenvalues[mode])" r="7"
        fill="none" stroke="#e03c00" stroke-width="2" pointer-events="none" />
    </svg>
    <p class="legend">
      <span style="color: #2166ac">● λ kept</span>
      <span style="color: #767676">● left out</span>
      <span>¦ cut</span>
      <span v-if="mode !== null" style="color: #e03c00">○ shown</span>
      <span v-if="built">— the space</span>
      <span v-if="last" style="color: #a86400">▬ before: {{ describe(last.experiment) }}</span>
    </p>`,
};
