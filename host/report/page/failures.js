// The table of failures, and its search.

import { fill, html, slot, table } from "./dom.js";
import { count, visible } from "./format.js";

const ROWS_AT_A_TIME = 100;

/** @type {import("./dom.js").Column<FailureRow>[]} */
const FAILURE_COLUMNS = [
  { heading: "Input", class: "input", cell: (row) => [visible(row.input)] },
  { heading: "Call", class: "name", cell: (row) => [visible(row.call), row.ordinals.length > 0 && ` [${row.ordinals.join(", ")}]`] },
  { heading: "Kind", class: "name", cell: (row) => [row.kind, row.tolerated && html("span", { class: "badge" }, "tolerated")] },
  { heading: "Attempts", class: "number", cell: (row) => [count(row.attempts)] },
  { heading: "Cause", class: "cause", cell: (row) => [visible(row.cause)] },
];

/**
 * Returns the function that shows a report's failures under the current search.
 * @returns {(report: RunReport) => void}
 */
export function failureTable() {
  const search = /** @type {HTMLInputElement} */ (slot("search"));
  /** @type {Pick<RunReport, "failures" | "failure_count">} */
  let known = { failures: [], failure_count: 0 };
  let shown = ROWS_AT_A_TIME;

  const draw = () => {
    const { failures, failure_count: total } = known;
    const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
    const matches = failures.filter((row) => {
      const text = [row.input, row.call, row.kind, row.tolerated ? "tolerated" : "", row.cause].join(" ").toLowerCase();
      return words.every((word) => text.includes(word));
    });
    const held = total > failures.length ? `the latest ${count(failures.length)} of ${count(total)}; failures.jsonl has all` : count(total);
    fill("failure-count", total === 0 ? "none" : words.length > 0 ? `${count(matches.length)} found in ${held}` : held);
    fill("failures", table(FAILURE_COLUMNS, matches.slice(0, shown)));
    slot("failure-list").hidden = total === 0;
    slot("more").hidden = matches.length <= shown;
  };
  search.addEventListener("input", () => {
    shown = ROWS_AT_A_TIME;
    draw();
  });
  slot("more").addEventListener("click", () => {
    shown *= 2;
    draw();
  });
  return (report) => {
    known = report;
    draw();
  };
}
