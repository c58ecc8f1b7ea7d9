// Notices, and the webhooks that deliver them.
import { jsonCall, segment } from "./calls.js";
import type { Transport } from "./transport.js";
import type { Schemas } from "./types.js";

const pathOf = (id: string) => `/v1/webhooks/${segment(id)}`;

/** What has happened to tests, such as a change of advice. */
export class Notices {
  constructor(private readonly transport: Transport) {}

  /** Oldest first, those whose `id` is above `after`. */
  list({ after = 0, pageSize = 100 } = {}): AsyncGenerator<Schemas["NoticeItem"], void> {
    return this.transport.items("/v1/notices", { limit: pageSize }, String(after));
  }
}

/** Every call needs an admin key. */
export class Webhooks {
  constructor(private readonly transport: Transport) {}

  /** Create or change a webhook. Only the answer that creates it has its `secret`. */
  async put(id: string, webhook: Schemas["WebhookRequest"]): Promise<Schemas["WebhookItem"]> {
    return this.transport.json(jsonCall("PUT", pathOf(id), webhook, "url"));
  }

  async get(id: string): Promise<Schemas["WebhookItem"]> {
    return this.transport.json({ method: "GET", path: pathOf(id), expect: "url" });
  }

  list(): AsyncGenerator<Schemas["WebhookItem"], void> {
    return this.transport.items("/v1/webhooks");
  }

  /** Remove it, with its deliveries. */
  async delete(id: string): Promise<void> {
    await this.transport.send({ method: "DELETE", path: pathOf(id) });
  }

  /** Queue a message of the type `webhook.test`. */
  async test(id: string): Promise<Schemas["DeliveryItem"]> {
    return this.transport.json({ method: "POST", path: `${pathOf(id)}/test`, expect: "n" });
  }

  /** Newest first. */
  deliveries(id: string, { pageSize = 100 } = {}): AsyncGenerator<Schemas["DeliveryItem"], void> {
    return this.transport.items(`${pathOf(id)}/deliveries`, { limit: pageSize });
  }

  /** Make one more attempt at the delivery with this `n`. */
  async retry(id: string, n: number): Promise<Schemas["DeliveryItem"]> {
    const path = `${pathOf(id)}/deliveries/${segment(String(n))}/retry`;
    return this.transport.json({ method: "POST", path, expect: "n" });
  }
}
