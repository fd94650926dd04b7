import { readFile } from "node:fs/promises";
import { Agent, request } from "undici";
import { z } from "zod";
import { describeIssues, messageOf } from "../../core/lib/errors.ts";
import type { WarningLogger } from "../kube/informer.ts";
import { ANY_ANCHOR } from "../net/tls.ts";
import type { LlmSettings } from "./settings.ts";

export interface Prompt {
  system: string;
  user: string;
}

const MAX_REPLY_BYTES = 8 * 1024 * 1024;
const MAX_CALLS_AT_ONCE = 16;
const MAX_TOKENS = 1024;
/** A reasoning model's limit covers its thinking too, and one that runs out of it replies with nothing. */
const MAX_COMPLETION_TOKENS = 8192;
/** How long a request may run on, for a model to load. */
const LOAD_MS = 600_000;
const MAX_DIMENSIONS = 8192;
const FAILURES_BEFORE_REST = 3;
const REST_MS = 10_000;
const UNSUPPORTED =
  /(unsupported|not support).*\b(max_tokens|temperature)\b|\b(max_tokens|temperature)\b.*(unsupported|not support)/is;

const completion = z.object({
  choices: z.array(z.object({ message: z.object({ content: z.string() }) })).min(1),
});
const embeddings = z.object({
  data: z.array(
    z.object({ index: z.int().default(0), embedding: z.array(z.number()).min(2).max(MAX_DIMENSIONS) }),
  ),
});

/** The model is well, and will not take this input. One tenant's text must not turn it off for the rest. */
class Refused extends Error {}

type Post = (payload: object) => Promise<unknown>;

interface Health {
  failures: number;
  restsUntil: number;
  calls: number;
  /** Whether a request that its caller gave up on is still open. */
  runningOn: boolean;
}

/** A model that may be slow, down or wrong. No call throws: each gives a checked answer, or undefined. */
export class LanguageModel {
  readonly settings: LlmSettings;
  readonly #log: WarningLogger | undefined;
  /** By path: a broken chat model must not take the embeddings with it. */
  readonly #health = new Map<string, Health>();
  // A CA comes from NODE_EXTRA_CA_CERTS.
  readonly #dispatcher = new Agent({ connect: ANY_ANCHOR, headersTimeout: LOAD_MS });
  /** OpenAI's reasoning models refuse these. Ollama ignores what they take instead, so these come first. */
  #tuning: object = { temperature: 0, max_tokens: MAX_TOKENS };

  constructor(settings: LlmSettings, log?: WarningLogger) {
    this.settings = settings;
    this.#log = log;
  }

  /** The model's reply, if it is JSON that fits the schema. */
  async ask<T>(schema: z.ZodType<T>, { system, user }: Prompt): Promise<T | undefined> {
    const model = this.settings.chatModel;
    if (!model) return undefined;
    const messages = [
      { role: "system", content: system },
      { role: "user", content: user },
    ];
    const body = { model, messages, response_format: { type: "json_object" } };
    const reply = await this.#call("chat/completions", async (post) =>
      completion.parse(await this.#chat(post, body)),
    );
    if (!reply) return undefined;
    try {
      // Some models think aloud first, or put a code fence around it.
      const text = reply.choices[0]?.message.content.split("</think>").at(-1) ?? "";
      return schema.parse(JSON.parse(text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1)));
    } catch {
      this.#log?.warn({ model }, "the model's reply is not what was asked for; going on without it");
      return undefined;
    }
  }

  /** One vector for each text, in their order. */
  async embed(texts: string[]): Promise<number[][] | undefined> {
    const model = this.settings.embeddingModel;
    if (!model) return undefined;
    return this.#call("embeddings", async (post) => {
      const { data } = embeddings.parse(await post({ model, input: texts, encoding_format: "float" }));
      if (data.length !== texts.length)
        throw new Error(`got ${data.length} embeddings for ${texts.length} texts`);
      return data.sort((one, other) => one.index - other.index).map(({ embedding }) => embedding);
    });
  }

  async #chat(post: Post, body: object): Promise<unknown> {
    const tuning = this.#tuning;
    try {
      return await post({ ...body, ...tuning });
    } catch (error) {
      if (!(error instanceof Refused && "max_tokens" in tuning && UNSUPPORTED.test(error.message)))
        throw error;
      const other = { max_completion_tokens: MAX_COMPLETION_TOKENS };
      const reply = await post({ ...body, ...other });
      // Only once it has worked, since a refusal may quote a tenant's text.
      this.#tuning = other;
      return reply;
    }
  }

  /** After a few failures in a row it stops asking for a while, so that callers do not each wait in vain. */
  async #call<T>(path: string, exchange: (post: Post) => Promise<T>): Promise<T | undefined> {
    const health = this.#health.get(path) ?? { failures: 0, restsUntil: 0, calls: 0, runningOn: false };
    this.#health.set(path, health);
    if (performance.now() < health.restsUntil || health.calls >= MAX_CALLS_AT_ONCE) return undefined;
    health.calls += 1;
    try {
      const hangUp = new AbortController();
      const signal = AbortSignal.any([hangUp.signal, AbortSignal.timeout(LOAD_MS)]);
      const answering = exchange((payload) => this.#post(path, payload, signal)).then((answer) => {
        health.failures = 0;
        health.restsUntil = 0;
        return answer;
      });
      return await this.#waitFor(answering, health, hangUp);
    } catch (error) {
      if (!(error instanceof Refused) && ++health.failures >= FAILURES_BEFORE_REST)
        health.restsUntil = performance.now() + REST_MS;
      const problem = error instanceof z.ZodError ? describeIssues(error) : messageOf(error);
      this.#log?.warn({ path, error: problem }, "the model failed; going on without it");
      return undefined;
    } finally {
      health.calls -= 1;
    }
  }

  /** Ollama abandons loading a model when its caller hangs up, so one request that is late runs on. */
  async #waitFor<T>(answering: Promise<T>, health: Health, hangUp: AbortController): Promise<T> {
    const { timeoutSeconds } = this.settings;
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      late.reject(new Error(`no answer in ${timeoutSeconds} s`));
      if (health.runningOn) return hangUp.abort();
      health.runningOn = true;
      const ended = (): void => {
        health.runningOn = false;
      };
      answering.then(ended, ended);
    }, timeoutSeconds * 1000);
    return Promise.race([answering, late.promise]).finally(() => clearTimeout(timer));
  }

  async #post(path: string, payload: object, signal: AbortSignal): Promise<unknown> {
    const { url, apiKeyFile } = this.settings;
    const key = apiKeyFile && (await readFile(apiKeyFile, "utf8")).trim();
    const { statusCode, body } = await request(`${url.replace(/\/$/, "")}/${path}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...(key && { authorization: `Bearer ${key}` }) },
      body: JSON.stringify(payload),
      dispatcher: this.#dispatcher,
      signal,
    });
    const chunks: Buffer[] = [];
    let size = 0;
    for await (const chunk of body) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) throw new Error(`the reply is over ${MAX_REPLY_BYTES} bytes`);
      chunks.push(chunk);
    }
    const text = Buffer.concat(chunks).toString();
    const Failure = [400, 413, 422].includes(statusCode) ? Refused : Error;
    if (statusCode !== 200) throw new Failure(`HTTP ${statusCode}: ${text.slice(0, 500)}`);
    return JSON.parse(text);
  }
}
