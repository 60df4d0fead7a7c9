// A viewport with its colour bar, and the value under the pointer.
"use strict";

/** Given the `query` of its picture, it asks the server for the values that the picture only comes near. */
const Panel = {
  inheritAttrs: false,
  props: ["domain", "picture", "query"],
  data: () => ({ hit: null, read: null, busy: false }),
  computed: {
    /** Rounded as it is written, since a value near a well changes within that rounding. */
    point() {
      return this.domain.fromView(this.hit.point).map((x, axis) => this.domain.rounded(x, axis, this.hit.zoom));
    },
    wanted() {
      const isNear = this.hit && !Number.isNaN(this.hit.value) && !this.picture.exact;
      if (!isNear || !this.query || !this.picture.readable) return null;
      return JSON.stringify({ what: "value", map: this.query.map, at: this.query.at, point: this.point });
    },
    text() {
      if (!this.hit) return "";
      const place = this.domain.place(this.point, this.hit.zoom);
      const { digits, exact } = this.picture;
      if (Number.isNaN(this.hit.value)) return `void at ${place}`;
      if (this.read?.asked === this.wanted && this.read.value !== null) return `${format(this.read.value, digits)} at ${place}`;
      // The pictures have single precision.
      return `${exact ? "" : "≈ "}${format(this.hit.value, Math.min(digits, 7))} at ${place}`;
    },
  },
  watch: { wanted: "update" },
  methods: {
    /** One query is under way at a time. If it fails, the picture's own value stays. */
    async update() {
      if (this.busy) return;
      this.busy = true;
      while (this.wanted && this.wanted !== this.read?.asked) {
        const asked = this.wanted;
        const { value } = await ask(JSON.parse(asked)).catch(() => ({ value: null }));
        this.read = { asked, value };
      }
      this.busy = false;
    },
    render() {
      this.$refs.viewport.render();
    },
  },
  template: `
    <viewport ref="viewport" v-bind="$attrs" :domain="domain" :picture="picture" @hover="hit = $event"></viewport>
    <output :aria-busy="busy">{{ text }}</output>
    <colour-bar :colours="picture?.colours"></colour-bar>`,
};
