export { Client, type ClientOptions } from "./client.js";
export * from "./errors.js";
export type { Cell, Columns, Id, Observations, Row } from "./rows.js";
export type { EventOptions, EventRecorder, Properties } from "./events.js";
export type { BufferOptions, Recorder, RecorderOptions } from "./recorder.js";
export type { RecorderCounts, Undelivered } from "./reports.js";
export type { ReadOptions } from "./calls.js";
export type { WaitOptions } from "./waiting.js";
export type * from "./types.js";
