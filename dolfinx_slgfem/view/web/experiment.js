// The controls of an experiment, which solves the chosen node's patch again with other options.
"use strict";

/** `options` are null while the space's own modes are shown, and the controls then show the `first`. */
const Experiment = {
  props: ["options", "first", "mostDegree", "obstacle"],
  emits: ["choose", "refuse"],
  computed: {
    values() {
      return this.options ?? this.first;
    },
    texts() {
      const { num_modes, tolerance } = this.values;
      return { ...this.values, num_modes: num_modes ?? "", tolerance: tolerance?.toExponential() ?? "" };
    },
    /** What each typed number must be. */
    rules() {
      const whole = (least, most) => (x) => Number.isSafeInteger(x) && x >= least && x <= most;
      return {
        oversampling: [whole(1, Infinity), "The oversampling must be a whole number from 1"],
        degree: [whole(0, this.mostDegree), `The degree must be a whole number from 0 to ${this.mostDegree}`],
        num_modes: [whole(1, Infinity), "The count of modes must be a whole number from 1"],
        tolerance: [(x) => x > 0 && x < 1, "The tolerance must lie between 0 and 1"],
      };
    },
  },
  methods: {
    change(changes) {
      this.$emit("choose", { ...this.values, ...changes });
    },
    /** A count of modes takes the place of the tolerance, and the other way round. */
    type(name, { target }) {
      const [isValid, rule] = this.rules[name];
      const value = target.value.trim() ? Number(target.value) : NaN;
      if (!isValid(value)) {
        this.$emit("refuse", `${rule}, not ${target.value || "empty"}.`);
        target.value = this.texts[name];
        return;
      }
      const isCut = name === "num_modes" || name === "tolerance";
      this.change({ ...(isCut && { num_modes: null, tolerance: null }), [name]: value });
    },
  },
  template: `
    <fieldset id="experiment">
      <legend>Experiment: solve this node's patch again</legend>
      <p v-if="obstacle">There is none here: {{ obstacle }}.</p>
      <template v-else>
        <span class="choice">
          <button :aria-pressed="!options" @click="$emit('choose', null)">the space</button>
          <button :aria-pressed="Boolean(options)" @click="change({})">experiment</button>
        </span>
        <label title="The layers of coarse cells that the patch adds to the star">oversampling
          <input type="number" min="1" :value="texts.oversampling" @change="type('oversampling', $event)"></label>
        <label title="The degree of the polynomials on each coarse cell that the snapshots answer">degree of sources
          <input type="number" min="0" :max="mostDegree" :value="texts.degree" @change="type('degree', $event)"></label>
        <span class="label" role="group" aria-label="rim" title="Snapshots vanish on a zero rim, and may have any values on an open one">rim
          <span class="choice">
            <button v-for="rim in ['zero', 'open']" :aria-pressed="values.rim === rim" @click="change({ rim })">{{ rim }}</button>
          </span>
        </span>
        <label title="The most modes that are kept">count of modes
          <input type="number" min="1" :value="texts.num_modes" @change="type('num_modes', $event)"></label>
        <label title="Modes are kept while √λ is above it">or tolerance
          <input class="number" :value="texts.tolerance" @change="type('tolerance', $event)"></label>
      </template>
    </fieldset>`,
};
