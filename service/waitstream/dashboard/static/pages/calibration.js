// Starting a calibration of one of the server's own tests.

import { get, queryOf } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { nameOf } from "../lib/results.js";
import { card, note } from "../parts/basics.js";
import {
  fault,
  field,
  fields,
  form,
  offer,
  question,
  select,
  textInput,
  textOf,
} from "../parts/form.js";
import { startJob } from "../parts/job.js";

const MOST_LISTED = 100;

export function calibrationCard() {
  const search = h("input", { type: "search", maxlength: 128 });
  const test = question([]);
  const [metric, arm] = [select([], "", { name: "metric" }), select([], "", { name: "arm" })];
  const lifts = textInput("", { name: "lifts", placeholder: "Chosen for you" });
  const none = h("p", { class: "note", hidden: true }, "No test here has data to calibrate on.");
  let tests = new Map();
  function fill(control, choices) {
    control.replaceChildren(...select(choices).options);
    control.selectedIndex = 0;
  }

  async function list() {
    const q = search.value.trim();
    const read = async (path) => {
      const { items, next } = await get(`${path}?${queryOf({ q, limit: MOST_LISTED })}`);
      if (next) offer(search, true);
      const usable = items.filter(
        ({ t, config }) => t > 0 && (config.metrics || config.test.kind === "ab"),
      );
      return usable.map((state) => [`${path}/${state.id}`, state]);
    };
    const found = (await Promise.all(["experiments", "streams"].map(read))).flat();
    if (q !== search.value.trim()) return;
    tests = new Map(found);
    fill(test, [["", "Choose…"], ...found.map(([path, state]) => [path, nameOf(state)])]);
    none.hidden = tests.size > 0;
    showTest();
  }

  function showTest() {
    const { metrics = [], allocation = {}, control } = tests.get(test.value)?.config ?? {};
    fill(
      metric,
      metrics.map(({ name }) => name),
    );
    fill(
      arm,
      Object.keys(allocation).filter((name) => name !== control),
    );
    offer(metric, metric.length > 0);
    offer(arm, arm.length > 1);
  }

  function start() {
    const { id, config } = tests.get(test.value);
    const source = config.metrics
      ? { experiment: id, metric: metric.value, arm: textOf(arm) }
      : { stream: id };
    if (/\d,\d/.test(lifts.value))
      throw fault("Write 2.5 for one change, or 2, 5 with a space for two.");
    const changes = textOf(lifts)
      ?.split(/[\s,%]+/)
      .filter(Boolean)
      .map((text) => text / 100);
    if (changes?.some(Number.isNaN)) throw fault("Write the changes as numbers, such as 5, 10.");
    return startJob({ study: "calibration", params: { ...source, lifts: changes } }, element);
  }

  const element = form(
    ["Calibrate", "Starting…", "The calibration was not started"],
    start,
    fields(
      field("Find a test", search, "There are too many to list them all."),
      field("Test", test),
      field("Metric", metric),
      field("Arm", arm),
      field("Changes to try (%)", lifts, "Relative, such as 5, 10."),
    ),
    none,
  );
  offer(search, false);
  showTest();
  test.onchange = showTest;
  // The list of runs beside this says so if the server cannot be read.
  search.onchange = () => list().catch(() => {});
  search.onchange();
  return card(
    "Calibrate a test",
    note("How often would it raise a false alarm, and how soon would it find a real change?"),
    element,
  );
}
