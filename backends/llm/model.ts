import { readFile } from "node:fs/promises";
import { request } from "undici";
import { z } from "zod";
import { describeIssues, messageOf } from "../../core/errors.ts";
import type { Warner } from "../kube/informer.ts";
import type { LlmSettings } from "./settings.ts";

export interface Prompt {
  system: string;
  user: string;
}

const MAX_REPLY_BYTES = 8 * 1024 * 1024;
const MAX_CALLS_AT_ONCE = 16;
const MAX_TOKENS = 1024;
const MAX_DIMENSIONS = 8192;
const FAILURES_BEFORE_REST = 3;
const REST_MS = 10_000;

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

/** A model that may be slow, down or wrong. No call throws: each gives a checked answer, or undefined. */
export class LanguageModel {
  readonly settings: LlmSettings;
  readonly #log: Warner | undefined;
  /** By path: a broken chat model must not take the embeddings with it. */
  readonly #health = new Map<string, { failures: number; restsUntil: number; calls: number }>();

  constructor(settings: LlmSettings, log?: Warner) {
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
    const body = {
      model,
      messages,
      temperature: 0,
      max_tokens: MAX_TOKENS,
      response_format: { type: "json_object" },
    };
    const reply = await this.#call("chat/completions", body, (json) => completion.parse(json));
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
    return this.#call("embeddings", { model, input: texts, encoding_format: "float" }, (json) => {
      const { data } = embeddings.parse(json);
      if (data.length !== texts.length)
        throw new Error(`got ${data.length} embeddings for ${texts.length} texts`);
      return data.sort((one, other) => one.index - other.index).map(({ embedding }) => embedding);
    });
  }

  /** After a few failures in a row it stops asking for a while, so that callers do not each wait in vain. */
  async #call<T>(path: string, body: object, parse: (json: unknown) => T): Promise<T | undefined> {
    const health = this.#health.get(path) ?? { failures: 0, restsUntil: 0, calls: 0 };
    this.#health.set(path, health);
    if (performance.now() < health.restsUntil || health.calls >= MAX_CALLS_AT_ONCE) return undefined;
    health.calls += 1;
    try {
      const answer = parse(await this.#post(path, body));
      health.failures = 0;
      return answer;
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

  async #post(path: string, payload: object): Promise<unknown> {
    const { url, apiKeyFile, timeoutSeconds } = this.settings;
    const key = apiKeyFile && (await readFile(apiKeyFile, "utf8")).trim();
    const { statusCode, body } = await request(`${url.replace(/\/$/, "")}/${path}`, {
      method: "POST",
      headers: { "content-type": "application/json", ...(key && { authorization: `Bearer ${key}` }) },
      body: JSON.stringify(payload),
      signal: AbortSignal.timeout(Math.ceil(timeoutSeconds * 1000)),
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
    if (statusCode !== 200) throw new Failure(`HTTP ${statusCode}: ${text.slice(0, 200)}`);
    return JSON.parse(text);
  }
}
