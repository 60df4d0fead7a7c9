// Numbers as texts, and the domain's coordinates.
"use strict";

/** A number to so many digits, with an exponent if it is very large or small. */
function format(value, digits = 4) {
  if (!Number.isFinite(value)) return value > 0 ? "∞" : "none";
  const size = Math.abs(value);
  if (size && (size < 1e-3 || size >= 10 ** Math.max(digits, 6))) return value.toExponential(digits - 1);
  return String(Number(value.toPrecision(digits)));
}

/** The domain, whose points the pictures have in a box with a longest side of 1. */
class Domain {
  constructor({ dim, deep, box, scale }) {
    Object.assign(this, { dim, deep, box, scale });
  }

  inView(point) {
    return point.map((x, i) => (x - this.box[0][i]) * this.scale[i]);
  }

  fromView(point) {
    return point.map((x, i) => x / this.scale[i] + this.box[0][i]);
  }

  /** −1 for a depth, which is drawn downwards. */
  sign(axis) {
    return this.deep && axis === 2 ? -1 : 1;
  }

  /** To a thousandth or better of the part of the domain that is in sight at this `zoom`. */
  rounded(x, axis, zoom = 1) {
    if (axis >= this.dim) return 0;
    const side = (this.box[1][axis] - this.box[0][axis]) / Math.max(zoom / 2, 1);
    const unit = 10 ** Math.floor(Math.log10(side) - 3);
    return Number((Math.round(x / unit) * unit).toPrecision(12));
  }

  coordinate(x, axis, zoom = 1) {
    return String(this.sign(axis) * this.rounded(x, axis, zoom));
  }

  place(point, zoom = 1) {
    return `(${point.slice(0, this.dim).map((x, axis) => this.coordinate(x, axis, zoom)).join(", ")})`;
  }
}
