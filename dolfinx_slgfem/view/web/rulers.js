// The labels of a viewport's axes, which stay in sight when its picture is moved, and arrows.
"use strict";

const LETTER_PIXELS = 7.5;
const INSETS = [64, 36]; // of a moved picture's labels from the viewport's sides, in pixels

/** The most letters by which the labels of these `axes` reach to one side. */
function labelLetters(axes, domain) {
  const lengths = axes.flatMap(({ number, ends, side: [right] }) =>
    ends.map((end) => (right ? 1 : 0.5) * domain.coordinate(domain.fromView(end)[number], number).length),
  );
  return Math.max(0, ...lengths);
}

/** The part of an axis that a viewport shows: its line, and labels for its ends and its name. */
function ruler({ number, ends, side: [right, up] }, { domain, project, size, turns, zoom, isMoved }) {
  const [from, to] = ends.map(project);
  // A flat picture's axis may move across itself, and so be pushed back into sight.
  const bounded = turns ? [0, 1] : [right ? 1 : 0];
  let first = 0;
  let last = 1;
  for (const k of isMoved ? bounded : []) {
    const shares = [INSETS[k], size[k] - INSETS[k]].map((edge) => (edge - from[k]) / (to[k] - from[k]));
    first = Math.max(first, Math.min(...shares));
    last = Math.min(last, Math.max(...shares));
  }
  if (!(first < last)) return null;

  const between = ([a, b], share) => plus(a, plus(b, a, -1), share);
  const coordinate = (share) => domain.coordinate(domain.fromView(between(ends, share))[number], number, zoom);
  const texts = [[first, coordinate(first)], [last, coordinate(last)], [(first + last) / 2, "xyz"[number]]];
  const labels = texts.map(([share, text]) => {
    const pixel = between([from, to], share);
    let x = pixel[0] + 6 * right;
    let y = pixel[1] + 4 - 12 * up;
    if (!turns && right) x = Math.max(x, LETTER_PIXELS * text.length + 2);
    if (!turns && up) y = Math.min(y, size[1] - 7);
    return { text, x, y };
  });
  return { line: `M${from}L${to}`, anchor: ["end", "middle", "start"][right + 1], labels };
}

/** An SVG path from a pixel along a `heading`, which is so many `pixels` long if that is a unit. */
function arrowPath(from, heading, pixels) {
  const tip = plus(from, heading, pixels);
  const neck = plus(tip, heading, -0.3 * pixels);
  const [left, right] = [1, -1].map((sign) => plus(neck, [-heading[1], heading[0]], 0.15 * sign * pixels));
  return `M${from}L${tip}M${left}L${tip}L${right}`;
}
