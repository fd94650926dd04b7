import type { z } from "zod";
import type { RouteRequest } from "../http/api.ts";

export interface KubernetesRequest extends RouteRequest {
  contentType?: string;
  onWarning?(text: string): void;
}

/** All that a tool can reach. Each call is made as the caller, so a tool has no rights of its own. */
export interface ToolContext {
  namespace: string;
  /** The JSON reply of one of the gateway's routes. */
  gateway(request: RouteRequest): Promise<unknown>;
  /** The JSON reply of the Kubernetes API. */
  kubernetes(request: KubernetesRequest): Promise<unknown>;
  /** What the caller may be told of a failure. */
  explain(error: unknown): string;
}

export interface Tool {
  name: string;
  description: string;
  input: z.ZodObject;
  readOnly?: boolean;
  run(input: never, context: ToolContext): Promise<object>;
}

/** A mistake in a tool's arguments that no schema can express. */
export class ToolError extends Error {}

export function defineTool<Input extends z.ZodObject>(
  tool: Omit<Tool, "input" | "run"> & {
    input: Input;
    run(input: z.infer<Input>, context: ToolContext): Promise<unknown>;
  },
): Tool {
  return { ...tool, run: async (input, context) => (await tool.run(input, context)) ?? { done: true } };
}
