// The object that src/report.rs writes. `Profile` is format 1 of OUT/.rayorch/profile.json.

interface RunReport {
  out: string;
  live: boolean;
  /** Only the page sets "unreachable". */
  state: "running" | "finished" | "stopped" | "killed" | "unreachable";
  cause: string | null;
  inputs: InputCounts;
  profile: Profile | null;
  failure_count: number;
  failures: FailureRow[];
}

interface InputCounts {
  total: number;
  done: number;
  dropped: number;
  failed: number;
}

interface FailureRow {
  input: string;
  call: string;
  ordinals: number[];
  kind: string;
  cause: string;
  attempts: number;
  tolerated: boolean;
}

interface Profile {
  started_unix: number;
  seconds: number;
  inputs: InputCounts;
  resumed: number;
  expected: number | null;
  memory: { budget_bytes: number; peak_bytes: number; spilled_bytes: number };
  bottleneck: { call: string; finding: string; advice: string[] } | null;
  calls: CallProfile[];
  flow: FlowGraph;
  timeline: Timeline;
  /** For each Domain. `parents` counts those with 0, 1, 2, 3-4, 5-8… children. */
  children: { parents: number[]; children: number; most: number }[];
}

type Tally = "done" | "recalled" | "dropped" | "failed" | "suppressed" | "unneeded" | "retries" | "queued" | "in_flight";

interface CallProfile extends Record<Tally, number> {
  name: string;
  grains: number;
  batches: number;
  batch: number;
  replicas: number;
  fill: number | null;
  busy_seconds: number;
  waiting_seconds: number;
}

interface FlowGraph {
  domains: { name: string; parent: number | null }[];
  nodes: FlowNode[];
  edges: FlowEdge[];
}

interface FlowNode {
  kind: "source" | "call" | "primitive" | "sink";
  name: string;
  domain: number;
}

interface FlowEdge {
  from: number;
  to: number;
  port: string | null;
  optional: boolean;
}

/** Each list has one number for each step, and may end early. */
interface Timeline {
  step_seconds: number;
  inputs: number[];
  used_bytes: number[];
  resident_bytes: number[];
  calls: { grains: number[]; waiting_seconds: number[]; queued: number[] }[];
  workers: { name: string; busy_seconds: number[][] }[];
}
