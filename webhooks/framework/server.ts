import type { Server } from "node:https";
import Fastify from "fastify";
import type { Logger } from "pino";
import { Histogram, type Registry } from "prom-client";
import { z } from "zod";
import { describeIssues, messageOf } from "../../core/lib/errors.ts";
import {
  type AdmissionRequest,
  type Authorizer,
  admissionRequest,
  refusal,
  review,
  type Verdict,
} from "./review.ts";
import { type Check, pathOfWebhook, TIMEOUT_SECONDS, type Webhook } from "./webhook.ts";

export const webhookSettings = z
  .strictObject({
    host: z.string().optional().describe("The address that the webhooks listen on. Default: all."),
    port: z.int().min(1).max(65_535).default(9443).describe("Their port."),
  })
  .prefault({});

interface Options {
  authorizer(): Promise<Authorizer>;
  registry: Registry;
  log: Logger;
}

/** The API server's limit on an object, twice over for an update, and some room. */
const MAX_BODY_BYTES = 7 * 2 ** 20;
const admissionReview = z.object({ request: admissionRequest });

/** Answers the API server's admission requests. Any feature can add checks to any kind. */
export class Webhooks {
  readonly #served = new Map<string, { webhook: Webhook; checks: Check<unknown>[] }>();
  readonly #options: Options;
  readonly #seconds: Histogram<"kind" | "result">;

  constructor(options: Options) {
    this.#options = options;
    this.#seconds = new Histogram({
      name: "tutti_webhook_duration_seconds",
      help: "How long admission took, by result: allowed, denied or error.",
      labelNames: ["kind", "result"],
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
      registers: [options.registry],
    });
  }

  add<Spec>(webhook: Webhook<Spec>, check: Check<Spec>): void {
    const path = pathOfWebhook(webhook);
    const served = this.#served.get(path) ?? { webhook, checks: [] };
    served.checks.push(check as Check<unknown>);
    this.#served.set(path, served);
  }

  async ready(): Promise<Server> {
    const app = Fastify({
      https: { handshakeTimeout: TIMEOUT_SECONDS * 1000 },
      bodyLimit: MAX_BODY_BYTES,
      requestTimeout: TIMEOUT_SECONDS * 1000,
      // Longer than the API server keeps an idle connection, so that it never writes to one that is closing.
      keepAliveTimeout: 120_000,
      // A label or a variable may have any name, and nothing here merges what it reads.
      onProtoPoisoning: "ignore",
      onConstructorPoisoning: "ignore",
    });
    app.post<{ Params: { "*": string } }>("/*", async ({ body, params }, reply) => {
      const parsed = admissionReview.safeParse(body);
      if (!parsed.success)
        return reply.code(400).send(`not an AdmissionReview: ${describeIssues(parsed.error)}`);
      const { request } = parsed.data;
      const verdict = await this.#decide(`/${params["*"]}`, request);
      return {
        apiVersion: "admission.k8s.io/v1",
        kind: "AdmissionReview",
        response: { uid: request.uid, ...verdict },
      };
    });
    await app.ready();
    return app.server;
  }

  async #decide(path: string, request: AdmissionRequest): Promise<Verdict> {
    const served = this.#served.get(path);
    // Letting it in unchecked would be a way round the checks, once the kind is turned on.
    if (!served) return refusal(400, "BadRequest", "this kind is turned off in this installation of Tutti");
    const { kind } = served.webhook.kind;
    const finish = this.#seconds.startTimer({ kind });
    try {
      const verdict = await review(served, request, await this.#options.authorizer());
      finish({ result: verdict.allowed ? "allowed" : "denied" });
      return verdict;
    } catch (error) {
      finish({ result: "error" });
      this.#options.log.error({ err: error, kind, namespace: request.namespace }, "admission failed");
      return refusal(
        503,
        "ServiceUnavailable",
        `Tutti could not check the ${kind}; try again: ${messageOf(error)}`,
      );
    }
  }
}
