// The webhooks: adding one, testing it, and seeing what was delivered.

import { get, post, request, requireFree } from "../lib/api.js";
import { h, patch } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { rewatch } from "../lib/live.js";
import { actionButton, removal } from "../parts/action.js";
import { badge, callout, card, code, heading, note, table, tag } from "../parts/basics.js";
import { askThen } from "../parts/dialog.js";
import {
  checkbox,
  fault,
  field,
  fields,
  form,
  group,
  nameField,
  select,
  textOf,
} from "../parts/form.js";
import { showRefusal } from "../parts/refusal.js";

const SHOWN_DELIVERIES = 10;
const FORMATS = [
  ["", "To suit the address"],
  ["standard", "Signed JSON"],
  ["slack", "A Slack message"],
];
const TYPES = {
  "recommendation.changed": "The advice changes",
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
  const [adding, secrets] = keep(() => {
    const own = new Map();
    return [addCard(own), own];
  });
  view.append(
    heading("Webhooks", "Be told when the advice changes, in Slack or in your own code."),
    list,
    adding,
  );

  async function refresh(turn) {
    const { items } = await get("webhooks?limit=100", turn);
    for (const [id, { element }] of cards) {
      if (items.some((hook) => hook.id === id)) continue;
      element.remove();
      cards.delete(id);
      secrets.delete(id);
    }
    for (const hook of items) {
      if (!cards.has(hook.id)) {
        cards.set(hook.id, webhookCard(hook.id, secrets));
        list.append(cards.get(hook.id).element);
      }
      const path = `webhooks/${hook.id}/deliveries?limit=${SHOWN_DELIVERIES}`;
      cards.get(hook.id).show(hook, (await get(path, turn)).items);
    }
  }
  addEventListener("webhookchange", rewatch(signal, 2, refresh, showRefusal(view)), { signal });
}

function changed() {
  dispatchEvent(new Event("webhookchange"));
}

/** `secrets` has those of the webhooks that were added on this page. */
function webhookCard(id, secrets) {
  const path = `webhooks/${id}`;
  const [body, failure] = [h("div", { class: "stack tight" }), h("div")];
  let latest = null;
  const queued = (route) => async () => {
    const pause = (await get(path)).paused_until;
    await post(`${path}/${route}`);
    changed();
    return pause
      ? `It waits until ${format.dateTime(pause)}, as the receiver asked.`
      : "It is on its way.";
  };
  const edit = h("button", { type: "button", onclick: () => change(latest) }, "Edit…");
  const test = actionButton({
    labels: ["Send a test", "Sending…"],
    send: queued("test"),
    failure,
  });
  const remove = actionButton({
    labels: ["Delete…", "Deleting…"],
    question: `Delete the webhook ${id}?`,
    ...removal(path),
    done: `The webhook ${id} is deleted.`,
    then: changed,
    failure,
  });
  const retry = ({ n }) =>
    actionButton({
      labels: ["Try again", "Sending…"],
      send: queued(`deliveries/${n}/retry`),
      failure,
    });
  const row = (delivery) => ({
    key: `delivery-${delivery.n}`,
    cells: [
      [TYPES[delivery.type] ?? "A test message", subjectLink(delivery.subject)],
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
    h("div", { class: "row" }, test, edit, remove),
  );
  const element = h("section", { class: "card stack", "aria-label": id }, head, failure, body);

  function show(hook, deliveries) {
    latest = hook;
    const title = "The secret that signs its messages is shown only now";
    const columns = ["Notice", "Status", "Made", "Outcome", ""];
    patch(
      body,
      h(
        "p",
        { class: "row" },
        h("code", {}, hook.url),
        tag(new Map(FORMATS).get(hook.format)),
        hook.disabled && tag("Disabled"),
      ),
      secrets.has(id) && callout("decided", title, code(secrets.get(id))),
      hook.disabled &&
        note("Its receiver answered that it is gone. Edit and save it to send again."),
      hook.paused_until &&
        note(`Paused until ${format.dateTime(hook.paused_until)}, as its receiver asked.`),
      note("Told when: ", hook.types.map((type) => TYPES[type] ?? type).join(" · ")),
      deliveries.length
        ? table(`Latest deliveries to ${id}`, columns, deliveries.map(row), "stacked deliveries")
        : note("Nothing has been sent yet."),
    );
  }
  return { element, show };
}

function subjectLink(subject) {
  return subject && note(h("a", { href: `#/${subject.kind}s/${subject.id}` }, subject.id));
}

function outcomeOf({ attempts, response_status, error, status, next_attempt_at }) {
  const last = error ?? (response_status && `The receiver answered ${response_status}.`);
  const next =
    status === "pending" &&
    attempts > 0 &&
    `The next attempt is on ${format.dateTime(next_attempt_at)}.`;
  return note(
    [attempts > 1 && `After ${attempts} attempts:`, last, next].filter(Boolean).join(" "),
  );
}

/** The settings of a new webhook, or of `hook`, whose address is shown only in part. */
function settingsOf(hook) {
  const attributes = { required: !hook, placeholder: hook?.url ?? "https://" };
  const url = h("input", { type: "url", name: "url", ...attributes });
  const style = select(FORMATS, hook?.format, { name: "format" });
  const boxes = Object.entries(TYPES).map(([value, text]) =>
    checkbox(text, hook ? hook.types.includes(value) : value !== "comparison.decided", { value }),
  );
  function read() {
    const types = boxes.filter(([, box]) => box.checked).map(([, box]) => box.value);
    if (!types.length) throw fault("Choose at least one thing to be told of.");
    return { url: textOf(url), format: textOf(style), types };
  }
  return {
    fields: [field("Address", url, hook && "Left empty, it stays."), field("Format", style)],
    when: group(
      "When",
      boxes.map(([label]) => label),
    ),
    read,
  };
}

function change(hook) {
  const settings = settingsOf(hook);
  const save = async () =>
    request(`webhooks/${hook.id}`, { method: "PUT", json: settings.read() }).then(changed);
  askThen(
    `Edit ${hook.id}`,
    ["Save", "Saving…", "The webhook was not changed"],
    save,
    settings.fields,
    settings.when,
  );
}

function addCard(secrets) {
  const [[nameBox, name], settings] = [nameField(), settingsOf()];
  async function add() {
    const [path, json] = [`webhooks/${name.value}`, settings.read()];
    await requireFree(path);
    const { body } = await request(path, { method: "PUT", json });
    if (body.format === "standard") secrets.set(body.id, body.secret);
    element.reset();
    changed();
  }
  const labels = ["Add", "Adding…", "The webhook was not added"];
  const element = form(labels, add, fields(nameBox, settings.fields), settings.when);
  return card("Add a webhook", element);
}
