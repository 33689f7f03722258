// The flow from left to right, in one band for each Domain.

import { colour, fill, svg } from "./dom.js";
import { brief, count, percent, sum, time, visible } from "./format.js";

const GAP = 22;
const ROW = 48;
const TRACK = 12;
const BAND_PADDING = 4;
const LONGEST_NAME = 22;

/** @typedef {{ node: FlowNode, column: number, row: number, x: number, y: number, width: number, height: number }} Box */
/** @typedef {{ from: number, port: string | null, domain: number, last: number, level: number, y: number }} Track */

/** @param {Profile} profile */
export function drawFlow(profile) {
  const { flow } = profile;
  const boxes = placeInColumns(flow);
  const columns = measureColumns(boxes, 7 * Math.max(...flow.domains.map((domain) => caption(domain).length + 3)));
  const tracks = layTracks(flow, boxes);
  const width = (columns.at(-1)?.right ?? 0) + GAP;

  const bands = [];
  let top = 0;
  for (const [domain, { parent }] of flow.domains.entries()) {
    const own = boxes.filter((box) => box.node.domain === domain);
    const below = [...new Set(tracks.values())].filter((track) => track.domain === domain);
    const floor = top + BAND_PADDING + ROW * Math.max(1, ...own.map((box) => box.row + 1));
    for (const box of own) box.y = top + BAND_PADDING + ROW * (box.row + 0.5);
    for (const track of below) track.y = floor + TRACK * (track.level + 0.4);
    const bottom = floor + BAND_PADDING + TRACK * Math.max(0, ...below.map((track) => track.level + 1));
    bands.push(
      svg("rect", { class: "band", x: 0, y: top, width, height: bottom - top, rx: 8 }),
      svg("text", { class: "band-name", x: 10, y: top + (parent === null ? 32 : 26) }, caption(flow.domains[domain])),
    );
    if (parent !== null) bands.push(svg("text", { class: "port", x: 10, y: top + 39 }, `of ${caption(flow.domains[parent])}`));
    top = bottom + 4;
  }

  const arrows = flow.edges.map((edge) => {
    const [from, to, track] = [boxes[edge.from], boxes[edge.to], tracks.get(edge)];
    const stops = [[columns[from.column].right, from.y]];
    if (track) stops.push([columns[from.column + 1].left, track.y], [columns[to.column - 1].right, track.y]);
    stops.push([columns[to.column].left - 4, to.y], [to.x - to.width / 2 - 4, to.y]);
    const path = `M${from.x + from.width / 2},${from.y}${curve(stops)}m-1,-3l4,3l-4,3`;
    return svg("path", { class: edge.optional ? "edge optional" : "edge", d: path }, edge.port && svg("title", {}, visible(edge.port)));
  });
  const portNames = [...new Set(tracks.values())].map(({ from, port, y }) =>
    svg("text", { class: "port", x: columns[boxes[from].column + 1].left + 2, y: y + 3 }, visible(port ?? "")),
  );
  const picture = svg("svg", { viewBox: `0 0 ${width} ${top - 4}`, role: "img", "aria-label": "The flow as a graph" });
  picture.append(...bands, ...arrows, ...portNames, ...boxes.map((box) => drawBox(box, profile)));
  // The drawing scales a little to fit the page, and beyond that it scrolls.
  Object.assign(picture.style, { minWidth: `${0.7 * width}px`, maxWidth: `${1.15 * width}px` });
  fill("flow", picture);
}

/** @param {{ name: string }} named */
function caption({ name }) {
  const letters = [...visible(name)];
  return letters.length > LONGEST_NAME ? `${letters.slice(0, LONGEST_NAME - 1).join("")}…` : letters.join("");
}

/** @param {FlowGraph} flow */
function placeInColumns({ nodes, edges }) {
  /** @type {Box[]} */
  const boxes = [];
  for (const [index, node] of nodes.entries()) {
    const column = Math.max(0, ...edges.filter((edge) => edge.to === index).map((edge) => boxes[edge.from].column + 1));
    const letters = caption(node).length;
    const [width, height] = node.kind === "call" ? [Math.max(68, 7.8 * letters + 16), 38] : [6.2 * letters + 15, 20];
    boxes.push({ node, column, row: 0, x: 0, y: 0, width, height });
  }
  for (const [index, box] of boxes.entries()) {
    // Place a source next to its first use, to avoid a long arrow.
    const uses = edges.filter((edge) => edge.from === index).map((edge) => boxes[edge.to].column);
    if (box.node.kind === "source" && uses.length > 0) box.column = Math.min(...uses) - 1;
  }
  const order = boxes.toSorted((a, b) => Number(a.node.kind === "source") - Number(b.node.kind === "source"));
  for (const [index, box] of order.entries()) {
    box.row = order.slice(0, index).filter((other) => other.column === box.column && other.node.domain === box.node.domain).length;
  }
  return boxes;
}

/** @param {Box[]} boxes @param {number} margin The room for the bands' names. */
function measureColumns(boxes, margin) {
  let right = margin - GAP / 2;
  return Array.from({ length: Math.max(0, ...boxes.map((box) => box.column + 1)) }, (_, column) => {
    const [own, left] = [boxes.filter((box) => box.column === column), right + GAP];
    right = left + Math.max(0, ...own.map((box) => box.width));
    for (const box of own) box.x = (left + right) / 2;
    return { left, right };
  });
}

/**
 * An arrow that passes a column runs on a track under the boxes. Those of one Port share a track.
 * @param {FlowGraph} flow @param {Box[]} boxes
 */
function layTracks({ edges }, boxes) {
  /** @type {Map<FlowEdge, Track>} */
  const tracks = new Map();
  const long = edges.filter((edge) => boxes[edge.to].column > boxes[edge.from].column + 1);
  for (const edge of long.sort((a, b) => boxes[a.from].column - boxes[b.from].column)) {
    if (tracks.has(edge)) continue;
    const fellows = long.filter(({ from, port }) => from === edge.from && port === edge.port);
    const domain = Math.max(boxes[edge.from].node.domain, Math.min(...fellows.map(({ to }) => boxes[to].node.domain)));
    const taken = [...tracks.values()].filter((track) => track.domain === domain && track.last > boxes[edge.from].column);
    let level = 0;
    while (taken.some((track) => track.level === level)) level += 1;
    const last = Math.max(...fellows.map(({ to }) => boxes[to].column));
    const track = { from: edge.from, port: edge.port, domain, last, level, y: 0 };
    for (const fellow of fellows) tracks.set(fellow, track);
  }
  return tracks;
}

/** @param {number[][]} stops */
function curve(stops) {
  const segments = stops.map(([x, y], index) => {
    if (index === 0) return `L${x},${y}`;
    const [beforeX, beforeY] = stops[index - 1];
    return `C${(beforeX + x) / 2},${beforeY} ${(beforeX + x) / 2},${y} ${x},${y}`;
  });
  return segments.join("");
}

/** @param {Box} box @param {Profile} profile */
function drawBox({ node, x, y, width, height }, { calls, bottleneck }) {
  const index = node.kind === "call" ? calls.findIndex((call) => call.name === node.name) : -1;
  const frame = svg("rect", { x: -width / 2, y: -height / 2, width, height, rx: node.kind === "primitive" ? 10 : 5 });
  const transform = `translate(${x},${y})`;
  if (index < 0) {
    const title = svg("title", {}, `${node.kind} ${visible(node.name)}`);
    return svg("g", { class: `node ${node.kind}`, transform }, title, frame, svg("text", { y: 3.5 }, caption(node)));
  }
  const call = calls[index];
  const share = call.busy_seconds / (sum(calls.map((other) => other.busy_seconds)) || 1);
  return svg(
    "g",
    { class: `node call ${colour(index)}${bottleneck?.call === call.name ? " limit" : ""}`, transform },
    svg("title", {}, `${visible(call.name)}: ${count(call.grains)} items in ${time(call.busy_seconds)}, ${percent(share)} of the time in batches`),
    frame,
    svg("text", { y: -2 }, caption(node)),
    svg("text", { class: "figures", y: 12 }, `${brief(call.grains)} · ${percent(share)}`),
  );
}
