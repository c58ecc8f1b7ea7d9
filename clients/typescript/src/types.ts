import type { components } from "./schema.js";

/** Every schema of the OpenAPI document, by name. */
export type Schemas = components["schemas"];

export type StreamConfig = Schemas["StreamConfig"];
export type StreamState = Schemas["StreamState"];
export type StreamReceipt = Schemas["StreamReceipt"];
export type ExperimentConfig = Schemas["ExperimentConfig"];
export type NewExperiment = Schemas["NewExperiment"];
export type ExperimentState = Schemas["ExperimentState"];
export type ExperimentReceipt = Schemas["ExperimentReceipt"];
export type Description = Omit<Schemas["ChangeRequest"], "deadline">;
export type Action = Schemas["Recommendation"]["action"];
export type PlanRequest = Schemas["PlanRequest"];
export type DeadlinePlan = Omit<Schemas["DeadlinePlan"], "config"> & { config: StreamConfig };
export type Plan = Omit<Schemas["Plan"], "config" | "with_deadline"> & {
  config: StreamConfig;
  with_deadline: DeadlinePlan;
};
export type SimulationRequest = Schemas["SimulationRequest"];
export type Simulation = Schemas["Simulation"];
