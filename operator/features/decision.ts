import { Gauge } from "prom-client";
import { Embedder } from "../../backends/llm/embedder.ts";
import { LanguageModel } from "../../backends/llm/model.ts";
import { RecordAnchors } from "../../controllers/decision/anchors.ts";
import { recordExperiments } from "../../controllers/decision/experiments.ts";
import { PolicyGate } from "../../controllers/decision/policy-gate.ts";
import { DecisionReconciler, type Signers } from "../../controllers/decision/reconciler.ts";
import { Recorder } from "../../controllers/decision/recorder.ts";
import type { Gate } from "../../controllers/gpujob/gate.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import { RecordSigner } from "../../core/decision/signer.ts";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { type DecisionDeps, translateDecisionError } from "../../gateway/decision/records.ts";
import { routes } from "../../gateway/decision/routes.ts";
import { Adviser } from "../../services/decision/adviser.ts";
import { RecordIndex } from "../../services/decision/record-index.ts";
import {
  checkRecord,
  guardPolicies,
  recordStampWebhook,
  recordWebhook,
  stampRecord,
} from "../../webhooks/decision.ts";
import { gpuJobWebhook } from "../../webhooks/gpujob.ts";
import { checkPolicies, jobStampWebhook, stampJob, warnOfRepeats } from "../../webhooks/gpujob-policy.ts";
import type { Context, Feature } from "../feature.ts";
import type { LogFeature } from "./log.ts";
import type { Serving } from "./serving.ts";

export interface DecisionFeature extends Feature, DecisionDeps {
  recorder: Recorder;
  model: LanguageModel | undefined;
  /** For GpuJobs, ahead of any gate that hands something out. */
  gates: Gate[];
}

interface Needs {
  serving: Serving;
  logs: LogFeature;
  signers?: Signers | undefined;
}

/** DecisionRecords, and with them Policies and experiments. */
export async function startDecisions(
  context: Context,
  { serving, logs, signers }: Needs,
): Promise<DecisionFeature> {
  const { config, kube, informers, log } = context;
  const model = config.llm && new LanguageModel(config.llm, log);
  const embedder = model?.settings.embeddingModel ? startEmbedder(context, model) : undefined;
  const signer = new RecordSigner(await context.signingSeed());
  const records = new RecordIndex(informers.of(decisionRecords), signer, embedder);
  const decisions = { records, kube, adviser: new Adviser(records, model, embedder) };
  const recorder = new Recorder(records);
  const hasJobs = config.controllers.enabled.includes("GpuJob");

  const { gateway, webhooks } = serving;
  gateway.mount(routes, decisions, translateDecisionError);
  webhooks.add(recordStampWebhook, stampRecord);
  webhooks.add(recordWebhook, guardPolicies(records));
  webhooks.add(recordWebhook, checkRecord(records));
  if (hasJobs) {
    webhooks.add(gpuJobWebhook, checkPolicies(records));
    webhooks.add(gpuJobWebhook, warnOfRepeats(records));
  }
  return {
    ...decisions,
    recorder,
    model,
    gates: hasJobs ? [new PolicyGate(records, informers.of(gpuJobs))] : [],
    async lead(leadership): Promise<void> {
      const anchors = new RecordAnchors(logs);
      const reconciler = new DecisionReconciler({ records, anchors, signers }, leadership);
      await Promise.all([
        runController(reconciler, leadership),
        hasJobs && recordExperiments({ records, recorder, anchors }, leadership),
      ]);
    },
  };
}

/** Also without DecisionRecords, so that a job's submitter is known if they are turned on later. */
export function stampJobs({ webhooks }: Serving): void {
  webhooks.add(jobStampWebhook, stampJob);
}

function startEmbedder({ signal, registry }: Context, model: LanguageModel): Embedder {
  const embedder = new Embedder(model, signal);
  new Gauge({
    name: "tutti_decision_embedding_backlog",
    help: "Statements and alternatives that the model has yet to embed.",
    registers: [registry],
    collect(): void {
      this.set(embedder.backlog);
    },
  });
  return embedder;
}
