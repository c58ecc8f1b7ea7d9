// Starting a simulation job, and how one stands.

import { post } from "../lib/api.js";
import { capitalised } from "../lib/format.js";
import { badge } from "./basics.js";
import { goTo } from "./form.js";

const STATUSES = {
  queued: { tone: "quiet", sign: "○", label: "Queued" },
  running: { tone: "decided", sign: "◔", label: "Running" },
  failed: { tone: "bad", sign: "✕", label: "Failed" },
  cancelled: { tone: "quiet", sign: "–", label: "Cancelled" },
};

export async function startJob(asked, form) {
  const job = await post("simulations", asked);
  goTo(`simulations/${job.id}`, form, "The simulation has started.");
}

/** A calibration is named for what it calibrates. */
export function jobName({ study, params: { experiment, stream, metric, arm } }) {
  const subject = [experiment ?? stream, metric, arm].filter(Boolean).join(", ");
  return study === "calibration" && subject ? `Calibration of ${subject}` : inWords(study);
}

/** A study's or a parameter's name. */
export function inWords(name) {
  return capitalised(name.replaceAll("_", " "));
}

export function isUnfinished({ status }) {
  return status === "queued" || status === "running";
}

export function jobStatus({ status, passed }) {
  if (status !== "done") return STATUSES[status] ?? { tone: "quiet", sign: "○", label: status };
  return passed === false
    ? { tone: "caution", sign: "!", label: "Done, a check failed" }
    : { tone: "good", sign: "✓", label: "Done" };
}

export function jobBadge(job) {
  return badge(jobStatus(job));
}
