// The timeline, throughput, queues, memory and child counts.

import { colour, fill, html, slot } from "./dom.js";
import { brief, count, counted, size, sum, visible } from "./format.js";
import { peak, stack, timeAxis } from "./plot.js";

/** @typedef {{ name: string, classes?: string, layers: import("./plot.js").Layer[] }} Lane */

/** @param {Profile} profile */
export function drawCharts({ calls, seconds, timeline }) {
  const clock = { step: timeline.step_seconds, seconds: Math.max(seconds, timeline.step_seconds) };
  const steps = Array.from({ length: Math.ceil(clock.seconds / clock.step) }, (_, step) => step);
  // The last step is only partly over.
  const length = (/** @type {number} */ step) => Math.min(clock.step, clock.seconds - step * clock.step);
  const rates = (/** @type {number[]} */ totals) => steps.map((step) => (totals[step] ?? 0) / length(step));
  const readings = (/** @type {number[]} */ peaks) => steps.map((step) => peaks[step] ?? peaks.at(-1) ?? 0);
  /** Sparse events are averaged over more steps, or they would show as spikes. */
  const smoothRates = (/** @type {number[]} */ totals) => {
    const reach = Math.ceil(Math.min((2 * steps.length) / sum(totals), steps.length / 40));
    const nearby = steps.map((step) => steps.slice(Math.max(0, step - reach), step + reach + 1));
    return nearby.map((window) => sum(window.map((step) => totals[step] ?? 0)) / sum(window.map(length)));
  };
  const ran = calls
    .map((call, index) => ({ ...timeline.calls[index], index, name: visible(call.name), classes: colour(index) }))
    .filter(({ index }) => calls[index].batches > 0);

  /** @param {string} id @param {Lane[]} lanes @param {(value: number) => string} format */
  const draw = (id, lanes, format, toTop = (/** @type {number} */ highest) => highest) => {
    const rows = lanes.map(({ name, classes, layers }) => {
      const top = toTop(peak(layers));
      const scale = html("span", { class: "scale", title: "the top of this lane" }, format(top));
      return html("div", { class: `lane ${classes ?? ""}` }, html("span", { title: name }, name), stack({ clock, layers, top, format }), scale);
    });
    slot(id).replaceChildren(...rows, html("div", { class: "lane" }, html("span"), timeAxis(clock)));
  };

  const callLanes = ran.map(({ index, name, classes, waiting_seconds }) => {
    const busy = rates(steps.map((step) => sum(timeline.workers.map((worker) => worker.busy_seconds[index][step] ?? 0))));
    const waiting = rates(waiting_seconds);
    const layers = [
      { name: "computing", classes, values: busy.map((value, step) => Math.max(0, value - waiting[step])) },
      { name: "waiting", classes: `${classes} pale`, values: waiting },
    ];
    return { name, layers };
  });
  const workerLanes = timeline.workers.map((worker) => ({
    name: visible(worker.name),
    classes: "worker",
    layers: ran.map(({ index, name, classes }) => ({ name, classes, values: rates(worker.busy_seconds[index]) })),
  }));
  draw("timeline", [...callLanes, ...workerLanes], brief, (highest) => Math.max(1, Math.ceil(highest - 0.05)));

  /** @param {string} name @param {string} classes @param {number[]} values @returns {Lane} */
  const single = (name, classes, values) => ({ name, layers: [{ name, classes, values }] });
  const grainRates = ran.map(({ name, classes, grains }) => single(name, classes, smoothRates(grains)));
  draw("throughput", [single("inputs", "done", smoothRates(timeline.inputs)), ...grainRates], brief);
  draw("queues", ran.map(({ name, classes, queued }) => single(name, classes, readings(queued))), brief);

  const memory = [single("budgeted", "colour-0", readings(timeline.used_bytes))];
  if (timeline.resident_bytes.length > 0) memory.push(single("whole process", "dropped", readings(timeline.resident_bytes)));
  draw("memory", memory, size);
}

/** @param {Profile} profile */
export function drawChildren({ children, flow }) {
  const figures = children.map((counts, domain) => {
    const parents = sum(counts.parents);
    if (parents === 0) return null;
    const columns = counts.parents.map((number, bucket) => {
      const column = html("i", { class: "colour-0" });
      column.style.height = number > 0 ? `max(2px, ${(56 * number) / Math.max(...counts.parents)}px)` : "0";
      const title = `${counted(number, "parent")} with ${bucketName(bucket, count)} children`;
      return html("div", { title }, number > 0 && brief(number), column, html("span", {}, bucketName(bucket, brief)));
    });
    const totals = `${counted(parents, "parent")}, mean ${brief(counts.children / parents)}, most ${count(counts.most)}`;
    return html(
      "figure",
      {},
      html("figcaption", {}, html("b", {}, domainTitle(flow, domain)), ` ${totals}`),
      counts.most > 0 && html("div", { class: "histogram wide" }, ...columns),
    );
  });
  fill("children", ...(figures.some(Boolean) ? figures : [html("p", { class: "detail" }, "No finished input was expanded.")]));
}

/** @param {FlowGraph} flow @param {number} domain @returns {string} */
function domainTitle(flow, domain) {
  const { name, parent } = flow.domains[domain];
  return (parent === null ? "" : `${domainTitle(flow, parent)} › `) + visible(name);
}

/** @param {number} bucket @param {(number: number) => string} format */
function bucketName(bucket, format) {
  return bucket < 3 ? String(bucket) : `${format(2 ** (bucket - 2) + 1)}–${format(2 ** (bucket - 1))}`;
}
