// The state of the run, its totals, its bottleneck and the table of Calls.

import { bar, colour, fill, html, swatch, table } from "./dom.js";
import { brief, count, percent, size, sum, time, visible } from "./format.js";

const NOTICES = {
  running: "",
  finished: "",
  stopped: "The run stopped early. The same command resumes it.",
  killed: "The run was cut short. The same command resumes it.",
  unreachable: "The run no longer answers, and this is its last known state. `rayorch-host report OUT` shows how it ended.",
};

/** @type {Tally[]} */
const TALLIES = ["done", "recalled", "dropped", "failed", "suppressed", "unneeded", "retries", "in_flight", "queued"];

/** @param {RunReport} report */
export function drawOverview(report) {
  const { profile, state } = report;
  document.title = `${visible(report.out)} · ${state} · rayorch-host`;
  const started = profile && new Date(profile.started_unix * 1000).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  fill(
    "heading",
    html("span", { class: "product" }, "rayorch-host"),
    html("h1", {}, visible(report.out)),
    html("span", { id: "state", class: `badge ${state}` }, state),
    started && html("span", { class: "started" }, `started ${started}`),
  );
  fill(
    "notices",
    NOTICES[state] !== "" && html("p", { class: "notice" }, ...withCode(NOTICES[state])),
    report.cause !== null && html("p", { class: "notice cause" }, visible(report.cause)),
    !profile && state !== "running" && html("p", { class: "notice" }, "No timings were saved for this run."),
  );
  fill("tiles", inputsTile(report), ...(profile ? runTiles(profile) : []));
  const bottleneck = profile?.bottleneck;
  if (!bottleneck) return fill("bottleneck");
  fill(
    "bottleneck",
    html("p", {}, html("strong", {}, "Bottleneck: "), html("code", {}, visible(bottleneck.call)), ` ${bottleneck.finding}.`),
    html("ul", {}, ...bottleneck.advice.map((advice) => html("li", {}, ...withCode(advice)))),
  );
}

/** @param {string} text */
function withCode(text) {
  const pieces = text.split(/(`[^`]+`|--set [^\s)]+|--[a-z-]+)/);
  return pieces.map((piece, index) => (index % 2 ? html("code", {}, piece.replaceAll("`", "")) : piece));
}

/** @param {string} label @param {string} figure @param {(Node | string)[]} details */
function tile(label, figure, ...details) {
  return html("div", { class: "tile" }, html("h2", {}, label), html("b", {}, figure), html("div", { class: "detail" }, ...details));
}

/** @param {RunReport} report */
function inputsTile({ inputs, profile, state }) {
  const expected = Math.max(inputs.total, (state !== "finished" && profile?.expected) || 0);
  const statuses = /** @type {const} */ (["done", "dropped", "failed"]);
  return tile(
    "Inputs",
    expected > inputs.total ? `${count(inputs.total)} of ${count(expected)}` : count(inputs.total),
    bar(...statuses.map((status) => /** @type {[number, string]} */ ([inputs[status] / (expected || 1), status]))),
    ...statuses.map((status) => html("span", {}, swatch(status), `${count(inputs[status])} ${status}`)),
  );
}

/** @param {Profile} profile */
function runTiles({ calls, memory, resumed, seconds, timeline }) {
  const spilled = memory.spilled_bytes > 0 ? `; ${size(memory.spilled_bytes)} spilled` : "";
  const perSecond = (/** @type {number} */ amount) => brief(amount / (seconds || 1));
  return [
    tile("Time", time(seconds), resumed > 0 ? `resumed after ${count(resumed)} inputs` : `${time(sum(calls.map((call) => call.busy_seconds)))} in batches`),
    tile("Inputs per second", perSecond(sum(timeline.inputs)), `${perSecond(sum(calls.map((call) => call.grains)))} items per second`),
    tile("Peak memory", size(memory.peak_bytes), `of a budget of ${size(memory.budget_bytes)}${spilled}`),
  ];
}

/** @param {CallProfile[]} calls */
export function drawCalls(calls) {
  const longest = Math.max(...calls.map((call) => call.busy_seconds)) || 1;
  /** @type {import("./dom.js").Column<CallProfile>[]} */
  const columns = [
    { heading: "Call", class: "name", cell: (call, index) => [swatch(colour(index)), visible(call.name)] },
    {
      heading: "",
      class: "share",
      cell: ({ busy_seconds, waiting_seconds }, index) => [
        bar([(busy_seconds - waiting_seconds) / longest, colour(index)], [waiting_seconds / longest, `${colour(index)} pale`]),
      ],
    },
    { heading: "time", class: "number", cell: (call) => [time(call.busy_seconds)] },
    { heading: "waiting", class: "number", cell: (call) => [time(call.waiting_seconds)] },
    { heading: "batches", class: "number", cell: (call) => [count(call.batches)] },
    { heading: "fill", class: "number", cell: (call) => [call.fill === null ? "–" : `${percent(call.fill)} of ${count(call.batch)}`] },
    { heading: "replicas", class: "number", cell: (call) => [count(call.replicas)] },
  ];
  for (const tally of TALLIES.filter((tally) => tally === "done" || calls.some((call) => call[tally] > 0))) {
    columns.push({ heading: tally.replace("_", " "), class: "number", cell: (call) => [count(call[tally])] });
  }
  fill("calls", table(columns, calls));
}
