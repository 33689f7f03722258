// Values over the run's time.

import { html, slot, svg, swatch } from "./dom.js";
import { time } from "./format.js";

/** @typedef {{ name: string, classes: string, values: number[] }} Layer */
/** @typedef {{ step: number, seconds: number }} Clock */
/** @typedef {{ clock: Clock, layers: Layer[], top: number, format: (value: number) => string }} Plot */

/**
 * The layers as stacked areas. It stretches to its box, so it needs no redrawing when that changes.
 * @param {Plot} plot
 */
export function stack({ clock, layers, top, format }) {
  const x = (/** @type {number} */ step) => (1000 * Math.min((step * clock.step) / clock.seconds, 1)).toFixed(1);
  const outline = (/** @type {number[]} */ heights) =>
    heights.flatMap((height, step) => [step, step + 1].map((side) => `${x(side)},${(100 - (100 * height) / (top || 1)).toFixed(1)}`));
  let floor = layers[0]?.values.map(() => 0) ?? [];
  const areas = layers.map(({ classes, values }) => {
    const ceiling = floor.map((height, step) => height + values[step]);
    const points = [...outline(ceiling), ...outline(floor).reverse()].join(" ");
    floor = ceiling;
    return svg("polygon", { class: classes, points });
  });
  const grid = ticks(clock.seconds).map((seconds) => svg("path", { class: "grid", d: `M${x(seconds / clock.step)},0v100` }));
  const picture = svg("svg", { class: "plot", viewBox: "0 0 1000 100", preserveAspectRatio: "none" }, ...grid, ...areas);

  picture.addEventListener("pointermove", (event) => {
    const { left, width } = picture.getBoundingClientRect();
    const seconds = Math.max(0, ((event.clientX - left) / width) * clock.seconds);
    const step = Math.min(Math.floor(seconds / clock.step), floor.length - 1);
    const present = layers.filter(({ values }) => values[step] > 0);
    const lines = present.map(({ name, classes, values }) => html("div", {}, swatch(classes), `${name}: ${format(values[step])}`));
    showTip(event, html("b", {}, time(seconds)), ...lines);
  });
  picture.addEventListener("pointerleave", () => (slot("tip").hidden = true));
  return picture;
}

/**
 * The height of the tallest stack.
 * @param {Layer[]} layers
 */
export function peak(layers) {
  const heights = (layers[0]?.values ?? []).map((_, step) => layers.reduce((height, { values }) => height + values[step], 0));
  return Math.max(0, ...heights);
}

/** @param {Clock} clock */
export function timeAxis({ seconds }) {
  const labels = ticks(seconds).map((at) => {
    const label = html("span", {}, time(at));
    label.style.left = `${(100 * at) / seconds}%`;
    return label;
  });
  return html("div", { class: "axis" }, ...labels);
}

/**
 * At most six round times.
 * @param {number} seconds
 */
function ticks(seconds) {
  const unit = seconds >= 18_000 ? 3600 : seconds >= 300 ? 60 : 1;
  const power = unit * 10 ** Math.floor(Math.log10(seconds / unit / 6));
  const gap = power * ([2, 5].find((factor) => power * factor * 6 > seconds) ?? 10);
  return Array.from({ length: Math.floor(seconds / gap) + 1 }, (_, index) => index * gap);
}

/** @param {PointerEvent} event @param {Node[]} lines */
function showTip({ clientX, clientY }, ...lines) {
  const tip = slot("tip");
  tip.replaceChildren(...lines);
  tip.hidden = false;
  tip.style.left = `${clientX + 14 + tip.offsetWidth < innerWidth ? clientX + 14 : clientX - 14 - tip.offsetWidth}px`;
  tip.style.top = `${Math.min(clientY + 14, innerHeight - tip.offsetHeight)}px`;
}
