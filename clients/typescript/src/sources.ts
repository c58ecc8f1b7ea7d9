// The server's warehouses.
import { jsonCall, segment } from "./calls.js";
import type { Transport } from "./transport.js";
import type { Schemas } from "./types.js";

/** The warehouses that the server was started with. */
export class Sources {
  constructor(private readonly transport: Transport) {}

  async list(): Promise<Schemas["SourceList"]> {
    return this.transport.json({ method: "GET", path: "/v1/sources", expect: "items" });
  }

  /** Its tables and views, with their columns. */
  async tables(name: string): Promise<Schemas["TableList"]> {
    const path = `/v1/sources/${segment(name)}/tables`;
    return this.transport.json({ method: "GET", path, expect: "items" });
  }

  /** The events, experiments and arms that some of its tables have had lately. */
  async names(
    name: string,
    tables: Schemas["NamesRequest"]["tables"],
  ): Promise<Schemas["EventNames"]> {
    const path = `/v1/sources/${segment(name)}/names`;
    return this.transport.json(jsonCall("POST", path, { tables }, "events"));
  }
}
