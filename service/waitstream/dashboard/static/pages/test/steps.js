// What can be done about a test. A step is a button's text and its work, or false if it cannot be.

import { apiAddress, queryOf, request } from "../../lib/api.js";
import { h, patch } from "../../lib/dom.js";
import * as format from "../../lib/format.js";
import { ACTIONS, pathOf } from "../../lib/results.js";
import { code, disclosure, note } from "../../parts/basics.js";
import { descriptionControls, weightControls } from "../../parts/design/settings.js";
import { fieldControls, namesSeen } from "../../parts/design/field.js";
import { askThen, forGood } from "../../parts/dialog.js";
import {
  checkbox,
  countInput,
  field,
  fields,
  numberInput,
  numberOf,
  offer,
  question,
  textOf,
  timeInput,
  timeOf,
} from "../../parts/form.js";
import { toast } from "../../parts/toast.js";

const DECISIONS = {
  ship: "Ship",
  roll_back: "Roll back",
  no_gain: "Give up: no gain",
  inconclusive: "Stop: inconclusive",
  broken: "Stop: the test is broken",
};
const SAVE = ["Save", "Saving…", "Nothing was changed"];

/** A row of buttons, each step once. The first may be the `primary` one. */
export function stepButtons(steps, primary = false) {
  const button = ([text, work], place) => {
    const look = primary && !place ? "button primary" : "button";
    return typeof work === "string"
      ? h("a", { class: look, href: work, "data-key": text }, text)
      : h("button", { type: "button", class: look, onclick: work, "data-key": text }, text);
  };
  return h("div", { class: "row controls" }, [...new Map(steps.filter(Boolean))].map(button));
}

/** `show` is given the state that a step brings about. */
export function stepsFor(state, show) {
  const { events, deadline, closed, closing, config } = state;
  const path = pathOf(state);
  async function send(method, route, json, news) {
    const { body } = await request(path + route, { method, json });
    toast("good", news);
    await show(body);
  }
  const step = (text, isPossible, open, ...more) =>
    Boolean(isPossible) && [`${text}…`, () => open(text, state, send, ...more)];
  const isEditable = events && !closed;
  const steps = {
    describe: step("Describe", true, describe),
    decide: step("Record the decision", !closing, decide),
    moveDeadline: step(
      "Move the deadline",
      deadline && !deadline.reached && !closed && deadline.value !== "all",
      moveDeadline,
    ),
    changeSplit: step("Change the split", isEditable, changeSplit),
    dropArm: (arm) => step(`Drop ${arm}`, !closed, events ? changeSplit : dropFromRows, arm),
    complete: step("Declare the events complete", isEditable && !config.events.source, complete),
    scoreAgain: step("Score again", isEditable && !state.revising, scoreAgain),
    refresh: step("Read the source now", isEditable && config.events.source, readSource),
    addFile: !closed && !config.events?.source && ["Add a file", `#/${path}/add`],
    planAgain: ["Plan a larger test", "#/planner"],
    copy: !events && ["Copy without the bad rows", `#/${path}/copy`],
    mending: ({ code, metric }) => {
      if (code === "field_unmatched" || (code === "events_left_out" && metric))
        return fieldsOf(config, metric).map((name) =>
          step(`Mend ${name}`, isEditable, mendField, name),
        );
      if (code === "margin_too_wide")
        return [step(`Change the margin on ${metric}`, isEditable, changeMargin, metric)];
      if (code === "late_events" || code === "carried_over")
        return [steps.scoreAgain || steps.copy];
      if (code === "source_unavailable") return [steps.refresh];
      if (code === "split_alarm") return [steps.changeSplit];
      return code === "repeated_units" || code === "id_conflicts" ? [steps.copy] : [];
    },
  };
  return steps;
}

/** The fields of events from which a metric is made. */
function fieldsOf({ metrics, events }, name) {
  const metric = metrics.find((each) => each.name === name);
  const parts = (own) => {
    const { sum_of } = events.fields[own];
    return sum_of ? Object.keys(sum_of).flatMap(parts) : own;
  };
  return metric
    ? [metric.value ?? name, metric.covariate, metric.denominator].filter(Boolean).flatMap(parts)
    : [];
}

function describe(title, state, send) {
  const controls = descriptionControls(state);
  askThen(
    title,
    SAVE,
    () => send("PATCH", "", controls.read(), "The description is saved."),
    controls.fields,
  );
}

function decide(title, state, send) {
  const { recommendation: advice, closed, events } = state;
  const action = question(Object.entries(DECISIONS), { name: "action" });
  const arms = Object.keys(advice?.arms ?? {});
  const arm = question(arms, { name: "arm" });
  const why = h("textarea", { name: "note", rows: 3, maxlength: 2000 });
  // While a harmful arm leads the advice, another may be the one to end the test with.
  const winners = arms.filter((each) => advice.arms[each].action === "ship");
  const shipsAnother = advice?.action === "roll_back" && winners.length > 0;
  action.value = shipsAnother ? "ship" : advice?.action in DECISIONS ? advice.action : "";
  arm.value = shipsAnother ? (winners.length > 1 ? "" : winners[0]) : (advice?.arm ?? "");
  const record = () => {
    const decision = { action: action.value, arm: textOf(arm), note: textOf(why) };
    return send("POST", "/close", { decision }, "The decision is recorded.");
  };
  const content = [
    advice && h("p", { class: "muted" }, `The advice: ${advice.headline}`),
    field("Decision", action),
    field("Arm", arm),
    field("Note", why),
    forGood(
      closed
        ? "A decision cannot be changed."
        : `The test ends, and takes no more ${events ? "units" : "rows"}. Change the traffic in your own system.`,
    ),
  ];
  action.oninput = () =>
    offer(arm, arms.length > 1 && ["ship", "roll_back"].includes(action.value));
  action.oninput();
  askThen(
    title,
    [closed ? "Record" : "Record and end the test", "Recording…", "Nothing was recorded"],
    record,
    content,
  );
}

function moveDeadline(title, { deadline }, send) {
  const isDated = typeof deadline.value === "string";
  const attributes = { name: "deadline", required: true };
  const input = isDated ? timeInput(deadline.time, attributes) : countInput(deadline.n, attributes);
  const move = () =>
    send(
      "PATCH",
      "",
      { deadline: isDated ? timeOf(input) : numberOf(input) },
      "The deadline is moved.",
    );
  const hint = "The false-alarm rate holds. Each move widens the intervals, a late one most.";
  askThen(
    title,
    SAVE,
    move,
    field(isDated ? "New deadline (UTC)" : "New deadline, in units", input, hint),
  );
}

function changeSplit(title, state, send, dropped) {
  const from = timeInput(new Date(), { name: "from", required: true, step: 1 });
  const weights = weightControls(state, [[dropped, 0]]);
  function declare() {
    const given = weights.read();
    const allocation = given.some(([, weight]) => weight) ? Object.fromEntries(given) : null;
    return send(
      "POST",
      "/allocations",
      { from: timeOf(from), allocation },
      "The split is declared.",
    );
  }
  askThen(
    title,
    ["Declare", "Declaring…", "Nothing was declared"],
    declare,
    h(
      "p",
      {},
      "waitstream moves no traffic. Change the split in your own system, and say here when.",
    ),
    field("From (UTC)", from),
    weights.element,
    note("A weight of 0 drops an arm. With all at 0, no more units enrol."),
  );
}

/** Rows carry the split under which they were assigned, so the next ones declare it. */
function dropFromRows(title, state, _, dropped) {
  const [path, weights, address] = [pathOf(state), weightControls(state, [[dropped, 0]]), h("div")];
  const showAddress = () => {
    const query = queryOf({ allocation: weights.option() });
    patch(address, code(`POST ${apiAddress(`${path}/observations?${query}`)}`));
  };
  weights.element.oninput = showAddress;
  showAddress();
  askThen(
    title,
    ["Add a file of this split", "Opening…", "It was not opened"],
    async () => (location.hash = `#/${path}/add?${new URLSearchParams(weights.read())}`),
    h(
      "p",
      {},
      `waitstream moves no traffic. Stop ${dropped} in your own system. It counts as dropped here with the first rows of the new split.`,
    ),
    weights.element,
    note("Add any rows from before the change first, under their own split."),
    disclosure("If a program sends the rows", address),
  );
}

function complete(title, { events }, send) {
  const through = timeInput(null, { name: "through", required: true });
  const latest =
    events.last_event_at && `The latest event is from ${format.dateTime(events.last_event_at)}.`;
  askThen(
    title,
    ["Score", "Scoring…", "Nothing was declared"],
    () =>
      send("POST", "/complete", { through: timeOf(through) }, "The units up to then are scored."),
    field("All events are sent up to (UTC)", through, latest),
    forGood(
      "Every unit whose window ends by then is scored. An earlier event that comes afterwards counts only once the test is scored again.",
    ),
  );
}

function scoreAgain(title, _, send) {
  askThen(
    title,
    ["Score again", "Starting…", "It was not started"],
    () => send("POST", "/revisions", undefined, "It is being scored again."),
    h(
      "p",
      {},
      `This takes in late and corrected events. The advice is “${ACTIONS.review.label}” until it is done.`,
    ),
  );
}

function readSource(title, { config }, send) {
  askThen(
    title,
    ["Read", "Reading…", "The source was not read"],
    () => send("POST", "/refresh", undefined, `${config.events.source} was asked.`),
    h(
      "p",
      {},
      `This runs queries on ${config.events.source}. Otherwise its reads are ${format.duration(config.events.refresh)} apart.`,
    ),
  );
}

function mendField(title, { config }, send, name) {
  const { fields: all, tables, source } = config.events;
  const [own, seen] = [all[name], namesSeen()];
  const events = () => (source ? Object.keys(tables).map((each) => ({ name: each })) : seen.events);
  const controls = fieldControls(events, own);
  const [absentBox, absent] = checkbox(
    "It is right, and may never have happened",
    own.may_be_absent,
  );
  function mend() {
    const patch = difference(own, { ...controls.read(), may_be_absent: absent.checked });
    return send("PATCH", "", { events: { fields: { [name]: patch } } }, `${name} is saved.`);
  }
  askThen(
    title,
    SAVE,
    mend,
    fields(controls.fields, controls.more),
    absentBox,
    note(
      "The test is scored again. If the field had matched events, the edit holds shipping for review.",
    ),
  );
}

/** The merge patch that turns `old` into `wanted`. */
function difference(old, wanted) {
  if (old?.constructor !== Object || wanted?.constructor !== Object) return wanted ?? null;
  const text = (value) => JSON.stringify(value ?? null);
  const changed = Object.keys({ ...old, ...wanted }).filter(
    (name) => text(old[name]) !== text(wanted[name]),
  );
  return Object.fromEntries(changed.map((name) => [name, difference(old[name], wanted[name])]));
}

function changeMargin(title, { config }, send, name) {
  const own = config.metrics.find((each) => each.name === name);
  const size = numberInput(100 * Math.abs(own.margin), { required: true, min: 1e-9 });
  function change() {
    const changed = { ...own, margin: Math.sign(own.margin) * numberOf(size, 100) };
    const metrics = config.metrics.map((each) => (each === own ? changed : each));
    return send("PATCH", "", { metrics }, "The margin is saved.");
  }
  askThen(title, SAVE, change, field("Margin (percentage points)", size));
}
