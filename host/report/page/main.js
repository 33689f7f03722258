// Draws the report that came with the page. A live page then keeps asking for a newer one.

import { drawCharts, drawChildren } from "./charts.js";
import { slot } from "./dom.js";
import { failureTable } from "./failures.js";
import { drawFlow } from "./flow.js";
import { drawCalls, drawOverview } from "./overview.js";

const POLL_MILLISECONDS = 1000;
const PATIENCE_MILLISECONDS = 10_000;
const drawFailures = failureTable();

/** @param {RunReport} report */
function show(report) {
  const { profile } = report;
  drawOverview(report);
  drawFailures(report);
  slot("profile").hidden = !profile;
  if (profile) {
    slot("profile").classList.toggle("without-calls", profile.calls.length === 0);
    drawFlow(profile);
    drawCalls(profile.calls);
    drawCharts(profile);
    drawChildren(profile);
  }
  // Keep polling even when the run cannot be reached, since it may be resumed.
  if (report.live && (report.state === "running" || report.state === "unreachable")) {
    setTimeout(async () => show((await fetchReport()) ?? { ...report, state: "unreachable" }), POLL_MILLISECONDS);
  }
}

/** @returns {Promise<RunReport | null>} */
async function fetchReport() {
  try {
    const response = await fetch("report.json", { signal: AbortSignal.timeout(PATIENCE_MILLISECONDS) });
    return response.ok ? await response.json() : null;
  } catch {
    return null;
  }
}

show(JSON.parse(slot("data").textContent));
