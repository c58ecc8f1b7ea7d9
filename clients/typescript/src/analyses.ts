// Streams and experiments, the two kinds of analysis.
import { jsonCall, type ReadOptions, segment, uploadCall } from "./calls.js";
import { ClosedWithoutDecision, SplitAlarm, UsageError } from "./errors.js";
import { encodeObservations } from "./json.js";
import { Recorder, type RecorderOptions } from "./recorder.js";
import type { Fields, Id, Observations, Row } from "./rows.js";
import type { Transport } from "./transport.js";
import type * as api from "./types.js";
import { poll, type WaitOptions } from "./waiting.js";

export interface AddOptions extends ReadOptions {
  /** Sort the rows by this column first. */
  time?: string;
  shuffle?: boolean | "auto";
  skip_invalid?: boolean;
  idempotencyKey?: string;
}

export interface ListOptions {
  search?: string;
  /** That of the test or of any arm. */
  action?: api.Action;
  owner?: string;
  tags?: readonly string[];
  pageSize?: number;
}

/** The calls that streams and experiments share. */
abstract class Analyses<Config, State extends api.StreamState | api.ExperimentState, Receipt> {
  protected abstract readonly kind: "stream" | "experiment";

  constructor(
    protected readonly transport: Transport,
    private readonly recorders: Set<Recorder>,
  ) {}

  /** Safe to repeat. Another configuration under the same id throws `Conflict`. */
  async create(id: string, config: Config & api.Description): Promise<State> {
    return this.transport.json(jsonCall("PUT", this.path(id), config, "id"));
  }

  /** The state. Look as often as you like. */
  async get(id: string): Promise<State> {
    return this.transport.json({ method: "GET", path: this.path(id), expect: "id" });
  }

  /** Every state, in order of id. `search` has words of the id or the description. */
  list({ search, action, owner, tags, pageSize }: ListOptions = {}): AsyncGenerator<State, void> {
    const query = { q: search, action, owner, tag: tags, limit: pageSize };
    return this.transport.items(`/v1/${this.kind}s`, query);
  }

  /** Change the `title`, `hypothesis`, `owner` or `tags`. Null clears one. */
  async update(id: string, description: api.Description): Promise<State> {
    return this.transport.json(jsonCall("PATCH", this.path(id), description, "id"));
  }

  /** Move it to a number of rows, a date or a duration such as "21d", until it is reached. */
  async moveDeadline(id: string, deadline: number | string | Date): Promise<State> {
    const body = { deadline: deadline instanceof Date ? deadline.toISOString() : deadline };
    return this.transport.json(jsonCall("PATCH", this.path(id), body, "id"));
  }

  /** Take no more observations, for good, and record any decision. */
  async close(id: string, decision?: api.Schemas["DecisionRequest"]): Promise<State> {
    return this.transport.json(jsonCall("POST", `${this.path(id)}/close`, { decision }, "id"));
  }

  /**
   * A new test with the rows up to the `t` of `through`, but for those of the ids `without`. Safe to
   * repeat. It is valid only if the correction does not depend on the result.
   */
  async copy(
    id: string,
    newId: string,
    { through, without }: { through?: number; without?: readonly Id[] } = {},
  ): Promise<State> {
    const body = { id: newId, through, without };
    return this.transport.json(jsonCall("POST", `${this.path(id)}/copies`, body, "id"));
  }

  /** Remove it, with its observations. With `ifEmpty`, having any throws `Conflict`. */
  async delete(id: string, { ifEmpty = false } = {}): Promise<void> {
    const query = { if_empty: ifEmpty || undefined };
    await this.transport.send({ method: "DELETE", path: this.path(id), query });
  }

  /** Store and score rows, all or none. They count once, however often this is retried. */
  async add<R extends Fields<R>>(
    id: string,
    data: Observations | Observations<R>,
    options: AddOptions = {},
  ): Promise<Receipt> {
    const { idempotencyKey, ...query } = options;
    const path = `${this.path(id)}/observations`;
    const call = uploadCall(path, encodeObservations(data), query, idempotencyKey);
    const receipt = await this.transport.json<Record<string, unknown>>(call);
    // The repeat of a recorder's request gets that request's answer, which has no state.
    receipt[this.kind] ??= await this.get(id);
    return receipt as Receipt;
  }

  /** Every row, in the order scored. */
  observations(id: string, { pageSize = 10_000 } = {}): AsyncGenerator<Row, void> {
    return this.transport.items(`${this.path(id)}/observations`, { limit: pageSize });
  }

  /** Every row as one file, which `add` takes back with `shuffle: false`. */
  async export(id: string, format: "csv" | "ndjson" = "csv"): Promise<Uint8Array> {
    const path = `${this.path(id)}/observations`;
    return (await this.transport.send({ method: "GET", path, query: { format } })).bytes;
  }

  /** A buffer that takes rows at once, and sends them in the background. */
  recorder(id: string, options: RecorderOptions = {}): Recorder {
    return new Recorder(this.transport, `${this.path(id)}/observations`, options, this.recorders);
  }

  /**
   * The state once its `recommendation.action` is not `continue`. The timeout throws. Check that
   * action: it may be `roll_back` or `broken` as well as `ship`.
   */
  async waitForRecommendation(id: string, options: WaitOptions = {}): Promise<State> {
    const isOver = ({ recommendation }: State) => {
      if (recommendation) return recommendation.action !== "continue";
      throw new UsageError(`'${id}' has no recommendation: only A/B tests have one.`);
    };
    return poll(this.transport, this.path(id), isOver, options);
  }

  protected path(id: string): string {
    return `/v1/${this.kind}s/${segment(id)}`;
  }

  protected async items<T>(id: string, route: string, query: object): Promise<T[]> {
    return (await this.transport.page<T>(`${this.path(id)}/${route}`, query)).items;
  }

  protected async wait(id: string, isDecided: (state: State) => boolean, options: WaitOptions) {
    const isOver = (state: State) => {
      if (state.split?.alarm) {
        throw new SplitAlarm(`'${id}' has a split alarm. ${state.summary}`, state);
      }
      return isDecided(state) || state.closed;
    };
    const state = await poll(this.transport, this.path(id), isOver, options);
    if (isDecided(state)) return state;
    throw new ClosedWithoutDecision(`'${id}' was closed before that decision.`, state);
  }
}

/** A stream is one test. */
export class Streams extends Analyses<api.StreamConfig, api.StreamState, api.StreamReceipt> {
  protected readonly kind = "stream";

  /** Safe to repeat. By default it is an A/B test of the arms `control` and `treatment`. */
  override create(
    id: string,
    config: api.StreamConfig & api.Description = {},
  ): Promise<api.StreamState> {
    return super.create(id, config);
  }

  /** The state once it has rejected. A split alarm, closing or the timeout throws. */
  waitForDecision(id: string, options: WaitOptions = {}): Promise<api.StreamState> {
    return this.wait(id, (state) => state.rejected, options);
  }

  /** When the e-value first reached 1/alpha, by default for the stream's own alpha. */
  thresholds(id: string, ...alphas: number[]): Promise<api.Schemas["ThresholdItem"][]> {
    return this.items(id, "thresholds", { alpha: alphas });
  }

  /** Some of the schedule's levels, which may have no end, and when each fired. */
  levels(id: string, { after = 0, limit = 100 } = {}): Promise<api.Schemas["LevelItem"][]> {
    return this.items(id, "levels", { after, limit });
  }

  /** Evenly spaced moments, with the decision and the present. */
  history(id: string, { points = 500 } = {}): Promise<api.Schemas["HistoryPoint"][]> {
    return this.items(id, "history", { points });
  }
}

/** An experiment compares several arms with control on several metrics. */
export class Experiments extends Analyses<
  api.NewExperiment,
  api.ExperimentState,
  api.ExperimentReceipt
> {
  protected readonly kind = "experiment";

  /**
   * The state once any comparison is discovered, of this `metric` and `arm` if given. A split alarm,
   * closing or the timeout throws.
   */
  waitForDecision(
    id: string,
    { metric, arm, ...options }: WaitOptions & { metric?: string; arm?: string } = {},
  ): Promise<api.ExperimentState> {
    const isDecided = ({ comparisons }: api.ExperimentState) => {
      const watched = comparisons.filter(
        (c) => (metric ?? c.metric) === c.metric && (arm ?? c.arm) === c.arm,
      );
      if (watched.length) return watched.some((comparison) => comparison.discovered);
      const named = (key: "metric" | "arm") =>
        [...new Set(comparisons.map((c) => c[key]))].join(", ");
      throw new UsageError(
        `No comparison has ${JSON.stringify({ metric, arm })}. ` +
          `The metrics are ${named("metric")}, and the arms ${named("arm")}.`,
      );
    };
    return this.wait(id, isDecided, options);
  }

  /** Evenly spaced moments of the comparison with this `index`. */
  async history(
    id: string,
    index: number,
    { points = 500 } = {},
  ): Promise<api.Schemas["HistoryPoint"][]> {
    return this.items(id, `comparisons/${segment(String(index))}/history`, { points });
  }

  /**
   * Declare that all events before `through` are sent, and score the windows that end by it. Flush
   * any recorder first.
   */
  async complete(id: string, through: Date | string): Promise<api.ExperimentState> {
    return this.transport.json(jsonCall("POST", `${this.path(id)}/complete`, { through }, "id"));
  }

  /** Declare the split for first exposures from a time on. Null ends enrolment. */
  async changeAllocation(
    id: string,
    allocation: Record<string, number> | null,
    from: Date | string,
  ): Promise<api.ExperimentState> {
    const path = `${this.path(id)}/allocations`;
    return this.transport.json(jsonCall("POST", path, { from, allocation }, "id"));
  }

  /** Withdraw the change of the split that was declared for this time. */
  async withdrawAllocation(id: string, from: Date | string): Promise<api.ExperimentState> {
    const path = `${this.path(id)}/allocations`;
    const query = { from: from instanceof Date ? from.toISOString() : from };
    return this.transport.json({ method: "DELETE", path, query, expect: "id" });
  }

  /** Merge a patch into the configuration of one that takes events. Null removes a key. */
  async edit(id: string, patch: Record<string, unknown>): Promise<api.ExperimentState> {
    return this.transport.json(jsonCall("PATCH", this.path(id), patch, "id"));
  }

  /** Score it again from the log. The state is `revising` until that is done. */
  async revise(id: string): Promise<api.ExperimentState> {
    const path = `${this.path(id)}/revisions`;
    return this.transport.json({ method: "POST", path, expect: "id" });
  }

  /** Ask its source now. A refresh that takes over 20 seconds goes on after the answer. */
  async refresh(id: string): Promise<api.ExperimentState> {
    const path = `${this.path(id)}/refresh`;
    return this.transport.json({ method: "POST", path, expect: "id" });
  }

  /** Each revision's cause, time and last advice, and every edit. */
  async revisions(id: string): Promise<api.Schemas["Revisions"]> {
    const path = `${this.path(id)}/revisions`;
    return this.transport.json({ method: "GET", path, expect: "edits" });
  }

  /** One unit's exposure, events and fields, and when each metric scored it or will. */
  async unit(id: string, unit: Id): Promise<api.Schemas["UnitView"]> {
    const path = `${this.path(id)}/units?unit=${encodeURIComponent(String(unit))}`;
    return this.transport.json({ method: "GET", path, expect: "unit" });
  }
}
