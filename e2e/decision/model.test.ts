// A local server stands in for the language model.
import { createPublicKey, verify } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { Embedder } from "../../backends/llm/embedder.ts";
import { LanguageModel } from "../../backends/llm/model.ts";
import { llmSettings } from "../../backends/llm/settings.ts";
import { bundleRequest } from "../../core/decision/api.ts";
import { recordOf, viewOf } from "../../core/decision/fixtures.ts";
import { digest } from "../../core/decision/id.ts";
import { RecordSigner } from "../../core/decision/signer.ts";
import { Adviser } from "../../services/decision/adviser.ts";
import { eventually } from "../support/eventually.ts";

let answer = (_body, response) => response.end();
const heard: string[] = [];
const server = createServer(async (request, response) => {
  const body = await json(request);
  heard.push(JSON.stringify(body));
  answer(body, response);
}).listen(0, "127.0.0.1");
await once(server, "listening");
const stopped = new AbortController();
test.after(() => {
  stopped.abort();
  server.close().closeAllConnections();
});

const says = (content) => (_body, response) =>
  response.end(JSON.stringify({ choices: [{ message: { content } }] }));
const embeds = ({ input }, response) =>
  response.end(
    JSON.stringify({
      data: input.map((text, index) => ({ index, embedding: /redis|cookie/i.test(text) ? [1, 0] : [0, 1] })),
    }),
  );
const requester = { namespace: "lab", reader: [] };
const request = bundleRequest.parse({ start_id: "redis", redaction: false });

function adviserWith(settings) {
  const model = new LanguageModel(
    llmSettings.parse({ url: `http://127.0.0.1:${server.address().port}/v1`, ...settings }),
  );
  const view = viewOf([
    recordOf("redis", {
      state: "Rejected",
      statement: "Keep sessions in Redis",
      rationale: "password=hunter2",
    }),
  ]);
  const embedder = settings.embeddingModel && new Embedder(model, stopped.signal);
  for (const entry of view.catalog.entries()) embedder?.add(entry);
  return {
    adviser: new Adviser({ view: () => view, signer: new RecordSigner(new Uint8Array(32)) }, model, embedder),
    embedder,
  };
}

const sourcesOf = ({ suggested_actions }) => suggested_actions.map(({ source }) => source);

test("a model's suggestion is added, marked and signed with the rest, and the model sees no credential", async () => {
  const suggestions = [
    { type: "experiment", description: "Try a replica.", record: "redis", confidence: 0.5 },
  ];
  answer = says(`<think>{hm}</think>\n\`\`\`json\n${JSON.stringify({ suggestions })}\n\`\`\``);
  const { bundle_id, generated_at, cache_hit, signatures, ...content } = await adviserWith({
    chatModel: "m",
  }).adviser.bundle(requester, request);
  assert.equal(sourcesOf(content), ["records", "model"]);
  assert.not.match(heard.join(), "hunter2");
  assert.is(signatures.bundle_hash, `sha256:${digest(JSON.parse(JSON.stringify(content)))}`);
  const x = Buffer.from(signatures.public_key, "base64").toString("base64url");
  const key = createPublicKey({ format: "jwk", key: { kty: "OKP", crv: "Ed25519", x } });
  assert.ok(
    verify(
      null,
      Buffer.from(`tutti bundle v1\n${signatures.bundle_hash}\n`),
      key,
      Buffer.from(signatures.signature, "base64"),
    ),
  );
});

test("the bundle comes when the model is slow, down or talks nonsense", async () => {
  const failures = [
    () => {},
    (_body, response) => response.destroy(),
    (_body, response) => response.writeHead(500).end("out of memory"),
    (_body, response) => response.end("<html>"),
    says("As a language model, I cannot."),
    says('{"suggestions": "all of them"}'),
  ];
  for (answer of failures) {
    const { adviser } = adviserWith({ chatModel: "m", timeoutSeconds: 0.1 });
    assert.equal(sourcesOf(await adviser.bundle(requester, request)), ["records"]);
  }
});

test("a model that keeps failing is left alone for a while", async () => {
  let calls = 0;
  answer = (_body, response) => response.writeHead(500).end(String(++calls));
  const { adviser } = adviserWith({ chatModel: "m" });
  for (let round = 0; round < 6; round++) await adviser.bundle(requester, request);
  assert.is(calls, 3);
});

test("a text that the model refuses does not turn it off", async () => {
  let calls = 0;
  answer = (_body, response) => response.writeHead(400).end(`too long ${++calls}`);
  const { adviser } = adviserWith({ chatModel: "m" });
  for (let round = 0; round < 6; round++) await adviser.bundle(requester, request);
  assert.is(calls, 6);
});

const ok = z.object({ ok: z.boolean() });
const prompt = { system: "Answer in JSON.", user: "Well?" };
const modelWith = (settings) =>
  new LanguageModel(llmSettings.parse({ url: `http://127.0.0.1:${server.address().port}/v1`, ...settings }));

test("callers do not wait for a model that is loading, and one request stays so that the load can end", async () => {
  const open = new Set();
  answer = (_body, response) => {
    open.add(response.once("close", () => open.delete(response)));
  };
  const model = modelWith({ chatModel: "m", timeoutSeconds: 0.3 });
  const asked = await Promise.all([1, 2, 3].map(() => model.ask(ok, prompt)));
  assert.equal(asked, [undefined, undefined, undefined]);
  await eventually(() => open.size === 1);
  answer = says('{"ok": true}');
  assert.is(await model.ask(ok, prompt), undefined, "it rests after three failures");
  answer({}, [...open][0]);
  await eventually(async () => assert.equal(await model.ask(ok, prompt), { ok: true }), { timeoutMs: 5000 });
});

test("a model that refuses max_tokens or temperature is asked without them, then and from then on", async () => {
  const refusals = {
    max_tokens: "Unsupported parameter: 'max_tokens' is not supported with this model.",
    temperature: "Unsupported value: 'temperature' does not support 0 with this model.",
  };
  for (const [param, message] of Object.entries(refusals)) {
    const sent = [];
    answer = (body, response) => {
      sent.push(Object.keys(body).filter((key) => /tokens|temperature/.test(key)));
      if (param in body) response.writeHead(400).end(JSON.stringify({ error: { message, param } }));
      else says('{"ok": true}')(body, response);
    };
    const model = modelWith({ chatModel: "m" });
    for (const _ of [1, 2]) assert.equal(await model.ask(ok, prompt), { ok: true });
    assert.equal(sent, [["temperature", "max_tokens"], ["max_completion_tokens"], ["max_completion_tokens"]]);
  }
});

test("a text that is too long for max_tokens does not lift that limit", async () => {
  const limits = [];
  answer = (body, response) => {
    limits.push(body.max_tokens);
    response.writeHead(400).end("'max_tokens' is too large for a prompt of this length");
  };
  const model = modelWith({ chatModel: "m" });
  for (const _ of [1, 2]) await model.ask(ok, prompt);
  assert.equal(limits, [1024, 1024]);
});

test("embeddings find an idea that shares no word, and words still do when the model is down", async () => {
  answer = embeds;
  const { adviser, embedder } = adviserWith({ embeddingModel: "e" });
  await eventually(() => embedder.backlog === 0);
  assert.ok((await adviser.check(requester, "an in-memory cookie jar")).tried_before);
  assert.not((await adviser.check(requester, "paint the office")).tried_before);
  answer = (_body, response) => response.destroy();
  assert.ok((await adviser.check(requester, "store sessions with redis")).tried_before);
});

test.run();
