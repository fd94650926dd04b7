// How a simulated pod starts, runs and ends.
import { z } from "zod";
import { parseDuration } from "../../core/lib/duration.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { type ObjectOf, resource } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";

export const RUN_FOR_ANNOTATION = "sandbox.tutti.dev/run-for";
export const EXIT_CODE_ANNOTATION = "sandbox.tutti.dev/exit-code";
export const STOP_TAKES_ANNOTATION = "sandbox.tutti.dev/stop-takes";

export const simulatedPods = resource(pods, {
  spec: z.object({
    nodeName: z.string().default(""),
    activeDeadlineSeconds: z.number().optional(),
    containers: z.array(z.object({ name: z.string(), image: z.string() })),
  }),
  status: z.object({ phase: z.string(), startTime: z.string().optional() }),
});
export type SimulatedPod = ObjectOf<typeof simulatedPods>;

/** What a kubelet would do next. */
export type Step = { do: "report"; status: object } | { do: "remove" } | { do: "wait"; ms: number };

interface Elapsed {
  runningForMs: number;
  stoppingForMs: number;
}

interface Ending {
  afterMs: number;
  exitCode: number;
  reason?: string;
  message?: string;
}

const ENDED_BY_SIGTERM = 143;

export function nextStep(pod: SimulatedPod, { runningForMs, stoppingForMs }: Elapsed, now: Date): Step {
  const { phase } = pod.status;
  const deleted = pod.metadata.deletionTimestamp !== undefined;
  if (phase === "Succeeded" || phase === "Failed")
    return deleted ? { do: "remove" } : { do: "wait", ms: Infinity };
  if (phase !== "Running" && !deleted) return { do: "report", status: runningStatus(pod, now) };
  // As a real kubelet does, it reports how a deleted pod ended before it lets the object go.
  const ending = deleted ? stoppingOf(pod) : endingOf(pod);
  const leftMs = ending.afterMs - (deleted ? stoppingForMs : runningForMs);
  return leftMs > 0 ? { do: "wait", ms: leftMs } : { do: "report", status: endedStatus(pod, ending, now) };
}

function stoppingOf({ metadata }: SimulatedPod): Ending {
  return lasting(metadata.annotations ?? {}, STOP_TAKES_ANNOTATION, ENDED_BY_SIGTERM);
}

function endingOf({ metadata, spec }: SimulatedPod): Ending {
  const own = annotatedEnding(metadata.annotations ?? {});
  const deadlineMs = (spec.activeDeadlineSeconds ?? Infinity) * 1000;
  if (own.afterMs <= deadlineMs) return own;
  const message = "The pod ran for longer than activeDeadlineSeconds";
  return { afterMs: deadlineMs, exitCode: ENDED_BY_SIGTERM, reason: "DeadlineExceeded", message };
}

function annotatedEnding(annotations: Record<string, string>): Ending {
  const { [RUN_FOR_ANNOTATION]: runFor, [EXIT_CODE_ANNOTATION]: code } = annotations;
  if (runFor === undefined && code === undefined) return { afterMs: Infinity, exitCode: 0 };
  if (code !== undefined && !(/^\d+$/.test(code) && Number(code) <= 255)) {
    return refusal(
      EXIT_CODE_ANNOTATION,
      `${JSON.stringify(code.slice(0, 64))} is not a number from 0 to 255`,
    );
  }
  return lasting(annotations, RUN_FOR_ANNOTATION, Number(code ?? 0));
}

/** An ending after the duration in an annotation, or at once if there is none. */
function lasting(annotations: Record<string, string>, name: string, exitCode: number): Ending {
  try {
    return { afterMs: parseDuration(annotations[name] ?? "0"), exitCode };
  } catch (error) {
    return refusal(name, messageOf(error));
  }
}

function refusal(annotation: string, problem: string): Ending {
  return { afterMs: 0, exitCode: 128, reason: "BadAnnotation", message: `${annotation}: ${problem}` };
}

function runningStatus(pod: SimulatedPod, now: Date): object {
  return { phase: "Running", startTime: now, ...containersIn(pod, { running: { startedAt: now } }, now) };
}

function endedStatus(pod: SimulatedPod, { exitCode, reason, message }: Ending, now: Date): object {
  const times = { startedAt: pod.status.startTime, finishedAt: now };
  const terminated = { exitCode, reason: exitCode === 0 ? "Completed" : "Error", message, ...times };
  return {
    phase: exitCode === 0 ? "Succeeded" : "Failed",
    reason,
    message,
    ...containersIn(pod, { terminated }, now),
  };
}

function containersIn({ spec }: SimulatedPod, state: object, now: Date): object {
  const ready = "running" in state;
  const conditions = Object.entries({ Initialized: true, ContainersReady: ready, Ready: ready });
  return {
    conditions: conditions.map(([type, holds]) => ({
      type,
      status: holds ? "True" : "False",
      lastTransitionTime: now,
    })),
    containerStatuses: spec.containers.map((container) => ({ ...container, state, ready, started: ready })),
  };
}
