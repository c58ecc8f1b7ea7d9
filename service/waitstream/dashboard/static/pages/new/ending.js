// When a new test will end, with a plan from the first goal's own figures.

import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { note, warningList } from "../../parts/basics.js";
import { inAllArms, ofArms } from "../../parts/design/plan.js";
import { liveAnswer } from "../../parts/design/preview.js";
import {
  countInput,
  field,
  fields,
  group,
  numberInput,
  numberOf,
  offer,
  select,
  textOf,
} from "../../parts/form.js";

const ENDS = [
  ["date", "On a date"],
  ["units", "After a number of units"],
  ["never", "When it is decided"],
];

/** `given` is what the planner said, if the user came from there. */
export function endingControls(given, { feed, arms, metrics, settings }) {
  const lift = numberInput(5, { min: 1e-6 });
  const kind = select(ENDS, given.n && !given.date ? "units" : "date");
  const date = h("input", { type: "date", name: "deadline", required: true, value: given.date });
  const units = countInput(given.n, { name: "deadline", required: true });
  const [planned, dated] = [note(), note("Each row then needs the time of its unit's exposure.")];

  function asked() {
    const [goal, weights] = [metrics.firstGoal(), arms.weights()];
    const figures = goal?.preview.answer?.plan;
    if (given.n || !figures || !numberOf(lift) || weights.length < 2) return null;
    const { better, alternative } = goal.aim();
    const { alpha, correction } = settings.read();
    const sizes = ofArms(weights, metrics.deciding(), figures.daily_traffic);
    return {
      ...figures,
      ...sizes,
      comparisons: correction === "none" ? 1 : sizes.comparisons,
      lift: numberOf(lift, better === "higher" ? 100 : -100),
      alpha,
      alternative,
    };
  }

  /** Until the user types an end, it follows the plan. */
  function show({ with_deadline: own, warnings, request }) {
    const size = inAllArms(arms.weights(), own.n);
    [date.defaultValue, units.defaultValue] = [own.date ?? "", size];
    const change = `a change of ${format.percent(Math.abs(request.lift))} in ${metrics.firstGoal().name()}`;
    const chance = `That gives a chance of ${format.percent(request.power)} to find ${change}`;
    return [
      h("p", { class: "answer" }, h("strong", {}, `Allow ${format.counted(own.days, "day")}.`)),
      h(
        "p",
        {},
        `${chance}, with ${format.counted(size, "unit")} and the wait for their outcomes.`,
      ),
      warningList(warnings),
    ];
  }

  const plan = liveAnswer("plans", asked, show);
  const planner = h("a", { href: "#/planner" }, "Plan it from figures that you type");
  return {
    element: group(
      "When will it end?",
      fields(
        field("Smallest change to find (%)", lift, "Relative: 5 takes 10% to 10.5%."),
        feed.entry,
      ),
      plan.element,
      planned,
      fields(
        field("It ends", kind, "An end makes a decision by then likelier. It can be moved."),
        field("End date (UTC)", date, "Units that come from this day on are past it."),
        field("Units in all arms", units),
      ),
      dated,
    ),
    refresh() {
      offer(date, kind.value === "date");
      offer(units, kind.value === "units");
      offer(lift, feed.hasEvents() && !given.n);
      dated.hidden = feed.hasEvents() || kind.value !== "date";
      plan.update();
      const isAsPlanned =
        arms.weights().length === given.weights.length && metrics.deciding() === given.metrics;
      const design = `${format.counted(given.weights.length, "arm")} and ${format.counted(given.metrics, "metric")}`;
      if (given.n)
        patch(
          planned,
          `The plan is for ${design}. `,
          !isAsPlanned && ["This test differs. ", planner, "."],
        );
      else patch(planned, planner, ".");
    },
    read: () => textOf(date) ?? numberOf(units),
  };
}
