import { jsonCall } from "./calls.js";
import type { Transport } from "./transport.js";
import type { Schemas } from "./types.js";

export class Schedules {
  constructor(private readonly transport: Transport) {}

  /** The kinds of schedule. The first is the default. */
  list(): AsyncGenerator<Schemas["ScheduleItem"], void> {
    return this.transport.items("/v1/schedules");
  }

  /** The log of the e-value that a schedule gives at each running max in `x`. */
  async profile(request: Schemas["ProfileRequest"]): Promise<Schemas["Profile"]> {
    return this.transport.json(jsonCall("POST", "/v1/schedules/profile", request, "log_w"));
  }
}
