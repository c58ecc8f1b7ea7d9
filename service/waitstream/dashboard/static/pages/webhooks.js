// The webhooks: adding one, testing it, and seeing what was delivered.

import { ApiError, get, post, request } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { watch } from "../lib/live.js";
import { actionButton, removal } from "../parts/action.js";
import { badge, callout, card, code, heading, note, table, tag } from "../parts/basics.js";
import { fault, field, fields, form, group, nameField, select } from "../parts/form.js";
import { showRefusal } from "../parts/refusal.js";

const SHOWN_DELIVERIES = 10;
const FORMATS = [
  ["", "To suit the address"],
  ["standard", "Signed JSON"],
  ["slack", "A Slack message"],
];
const TYPES = {
  "recommendation.changed": "A recommendation changes",
  "comparison.decided": "A comparison is decided",
  "deadline.near": "A deadline is near, with a goal undecided",
  "data.stalled": "A test's data stops",
};
const STATUSES = {
  pending: { tone: "quiet", sign: "○", label: "Pending" },
  delivered: { tone: "good", sign: "✓", label: "Delivered" },
  failed: { tone: "bad", sign: "✕", label: "Failed" },
  superseded: { tone: "quiet", sign: "–", label: "Superseded" },
};

export function showWebhooks(view, { signal, keep }) {
  const list = h("div", { class: "stack" });
  const cards = new Map();
  view.append(
    heading("Webhooks", "Be told when a recommendation changes, in Slack or in your own code."),
    list,
    keep(addCard),
  );

  async function refresh() {
    const { items } = await get("webhooks?limit=100", signal);
    for (const [id, { element }] of cards) {
      if (items.some((hook) => hook.id === id)) continue;
      element.remove();
      cards.delete(id);
    }
    for (const hook of items) {
      if (!cards.has(hook.id)) {
        cards.set(hook.id, webhookCard(hook.id));
        list.append(cards.get(hook.id).element);
      }
      const path = `webhooks/${hook.id}/deliveries?limit=${SHOWN_DELIVERIES}`;
      cards.get(hook.id).show(hook, (await get(path, signal)).items);
    }
  }
  watch(signal, 2, refresh, showRefusal(view));
}

function webhookCard(id) {
  const path = `webhooks/${id}`;
  const [body, failure] = [h("div", { class: "stack tight" }), h("div")];
  const test = actionButton({
    labels: ["Send a test", "Sending…"],
    send: () => post(`${path}/test`),
    done: "A test is on its way.",
    failure,
  });
  const remove = actionButton({
    labels: ["Delete…", "Deleting…"],
    question: `Delete the webhook ${id}?`,
    ...removal(path),
    done: `The webhook ${id} is deleted.`,
    then: () => (element.hidden = true),
    failure,
  });
  const retry = ({ n }) =>
    actionButton({
      labels: ["Try again", "Sending…"],
      send: () => post(`${path}/deliveries/${n}/retry`),
      done: "It is on its way again.",
      failure,
    });
  const row = (delivery) => ({
    key: `delivery-${delivery.n}`,
    cells: [
      delivery.type,
      badge(STATUSES[delivery.status]),
      format.dateTime(delivery.created_at),
      outcomeOf(delivery),
      delivery.status !== "delivered" && delivery.attempts > 0 && retry(delivery),
    ],
  });
  const head = h(
    "div",
    { class: "row spread" },
    h("h2", {}, id),
    h("div", { class: "row" }, test, remove),
  );
  const element = h("section", { class: "card stack", "aria-label": id }, head, failure, body);

  function show(hook, deliveries) {
    const columns = ["Notice", "Status", "Made", "Attempts", ""];
    patch(
      body,
      h(
        "p",
        { class: "row" },
        h("code", {}, hook.url),
        tag(hook.format),
        hook.disabled && tag("Disabled"),
      ),
      hook.disabled && note("Its receiver answered that it is gone. Delete it, and add it again."),
      note(hook.types.map((type) => TYPES[type] ?? type).join(" · ")),
      deliveries.length
        ? table(`Latest deliveries to ${id}`, columns, deliveries.map(row), "stacked")
        : note("Nothing has been sent yet."),
    );
  }
  return { element, show };
}

function outcomeOf({ attempts, response_status, error, status, next_attempt_at }) {
  const last = error ?? (response_status && `The receiver answered ${response_status}.`);
  const next =
    status === "pending" && attempts > 0 && `The next is at ${format.dateTime(next_attempt_at)}.`;
  return [String(attempts), note([last, next].filter(Boolean).join(" "))];
}

function addCard() {
  const [nameBox, name] = nameField();
  const url = h("input", { type: "url", name: "url", required: true, placeholder: "https://" });
  const style = select(FORMATS, "", { name: "format" });
  const boxes = Object.keys(TYPES).map((value) =>
    h("input", { type: "checkbox", value, checked: value !== "comparison.decided" }),
  );
  const secret = h("div", { "aria-live": "polite" });

  async function add() {
    const [id, path] = [name.value, `webhooks/${name.value}`];
    const types = boxes.filter((box) => box.checked).map((box) => box.value);
    if (!types.length) throw fault("Choose at least one thing to be told of.");
    // A PUT would replace it without a word.
    const isFree = await get(path).then(
      () => false,
      (error) => error.status === 404 || Promise.reject(error),
    );
    if (!isFree) throw new ApiError(409, { detail: "That name is in use. Choose another." });
    const json = { url: url.value, format: style.value || null, types };
    const { body } = await request(path, { method: "PUT", json });
    const title = `The secret that signs for ${id} is shown only now`;
    patch(secret, body.format === "standard" && callout("decided", title, code(body.secret)));
    element.reset();
  }

  const element = form(
    ["Add", "Adding…", "The webhook was not added"],
    add,
    fields(nameBox, field("Address", url), field("Format", style)),
    group(
      "When",
      boxes.map((box) => h("label", { class: "check" }, box, TYPES[box.value])),
    ),
  );
  return card("Add one", secret, element);
}
