// How long a test will take.

import { post } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { card, code, disclosure, figures, heading, note, refusal } from "../parts/basics.js";
import { alphaField, field, fields, form, numberInput, numberOf, select } from "../parts/form.js";
import { warningList } from "../parts/subject.js";

export function showPlanner(view, { signal }) {
  const outcome = select([
    ["rate", "A rate, such as conversion"],
    ["mean", "A mean, such as revenue"],
  ]);
  const rate = numberInput(10, { required: true, min: 1e-7, max: 99.9999 });
  const [mean, sd] = [
    numberInput("", { required: true }),
    numberInput("", { required: true, min: 0 }),
  ];
  const lift = numberInput(5, { required: true });
  const traffic = numberInput("", { min: 0 });
  const share = numberInput(50, { required: true, min: 0.01, max: 99.99 });
  const comparisons = numberInput(1, { required: true, min: 1, step: 1 });
  const sides = select([
    ["two", "Two-sided"],
    ["one", "One-sided"],
  ]);
  const [alpha, alphaValue] = alphaField();
  const answer = h("div", { "aria-live": "polite" });

  function showOutcome() {
    for (const input of [rate, mean, sd]) {
      input.disabled = input.parentElement.hidden = (input === rate) !== (outcome.value === "rate");
    }
  }

  async function plan() {
    const change = numberOf(lift, 100);
    const baseline =
      outcome.value === "rate"
        ? { baseline: numberOf(rate, 100) }
        : { baseline: numberOf(mean), sd: numberOf(sd) };
    const request = {
      ...baseline,
      lift: change,
      daily_traffic: numberOf(traffic),
      treatment_share: numberOf(share, 100),
      comparisons: numberOf(comparisons),
      alpha: alphaValue(),
      alternative: sides.value === "two" ? "two_sided" : change > 0 ? "greater" : "less",
    };
    try {
      patch(answer, planCard(await post("plans", request, signal)));
    } catch (error) {
      patch(answer, refusal("No plan for these figures", error, plan));
    }
    answer.scrollIntoView({ block: "nearest" });
  }

  const questions = form(
    ["Plan", "Planning…"],
    plan,
    fields(
      field("Outcome", outcome),
      field("Baseline rate (%)", rate, "Control's rate today."),
      field("Baseline mean", mean, "Control's mean today."),
      field("Standard deviation", sd, "Of one unit's outcome."),
      field("Relative change to find (%)", lift, "5 takes a rate of 10% to 10.5%."),
      field("Units a day", traffic, "Optional. Both arms together."),
    ),
    disclosure(
      "Split, α and comparisons",
      fields(
        field("Treatment's share (%)", share),
        alpha,
        field("Comparisons", comparisons, "They share α evenly."),
        field("Sides", sides),
      ),
    ),
  );
  outcome.onchange = showOutcome;
  showOutcome();
  // A plan for other figures than those in the form would mislead.
  questions.oninput = () => patch(answer);
  view.append(
    heading("Planner", "How long will a test take to find the change that you care about?"),
    card(null, questions),
    answer,
  );
}

function planCard(plan) {
  const size = ({ n, days }) =>
    days == null ? format.counted(n, "observation") : format.counted(days, "day");
  const figure = (name, { n, days }) => [
    name,
    format.count(n),
    `observations${days == null ? "" : `, ${format.counted(days, "day")}`}`,
  ];
  return h(
    "section",
    { class: "card verdict stack decided", "aria-label": "Plan" },
    h("p", { class: "headline" }, `Allow ${size(plan.p80)}.`),
    h("p", { class: "muted" }, plan.summary),
    warningList(plan.warnings),
    figures([
      figure("Half decide within", plan.median),
      figure("80% decide within", plan.p80),
      figure("Fixed-horizon test, one look", plan.fixed_horizon),
    ]),
    disclosure(
      "The configuration for this plan",
      note("Send it as the body of ", h("code", {}, "PUT /v1/streams/{id}"), "."),
      code(JSON.stringify(plan.config, null, 2)),
    ),
  );
}
