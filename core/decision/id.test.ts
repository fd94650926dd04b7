import { createHash, generateKeyPairSync } from "node:crypto";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { openApiSchema } from "../../crds/definition.ts";
import { ATTESTATION, decisionRecords, decisionSpec } from "../../crds/schemas/decision.ts";
import { recordOf } from "./fixtures.ts";
import { recordId } from "./id.ts";
import { parsePrivateKey, publicKeyOf, signRecord, verifyRecord } from "./signature.ts";
import { RecordSigner } from "./signer.ts";

test("the id is the SHA-256 of the canonical spec, as any other tool would compute it", () => {
  const canonical = '{"metrics":{"budget":0},"statement":"Use FP8.","tags":["b","a"]}';
  const id = recordId({ tags: ["b", "a"], statement: "Use FP8.", metrics: { budget: 0 } });
  assert.is(id, `dr:sha256:${createHash("sha256").update(canonical).digest("hex")}`);
});

test("defaults, empty values and signatures leave the id as it is", () => {
  const rules = [
    { expression: "gpus < 9" },
    { expression: "true", action: "RequireApproval" as const, approvers: { role: "pm" } },
  ];
  const written = { type: "Policy" as const, statement: "x", rules };
  const noise = {
    rationale: "",
    tags: [],
    provenance: { supersedes: [] },
    signatures: [{ peer: "a", signature: "s" }],
  };
  assert.is(recordId(decisionSpec.parse({ ...written, ...noise })), recordId(written));
  assert.is.not(recordId({ ...written, state: "Proposed" }), recordId(written));
});

test("the id knows of every default in the schema", () => {
  const defaults = (schema, path) => [
    ...("default" in schema ? [`${path}=${schema.default}`] : []),
    ...(schema.items ? defaults(schema.items, path) : []),
    ...Object.entries(schema.properties ?? {}).flatMap(([key, field]) => defaults(field, `${path}.${key}`)),
  ];
  // A new one belongs in DEFAULTS too, or it changes the id of every stored record.
  assert.equal(defaults(openApiSchema(decisionRecords).properties?.spec, ""), [
    ".type=Decision",
    ".state=Active",
    ".rules.kind=GpuJob",
    ".rules.action=Deny",
    ".rules.approvers.count=1",
    ".rules.approvers.peers=false",
  ]);
});

test("a signature holds for one record in one place", () => {
  const pem = generateKeyPairSync("ed25519").privateKey.export({ format: "pem", type: "pkcs8" });
  const key = parsePrivateKey(String(pem));
  const record = { namespace: "lab", name: "a", id: recordId({ statement: "x" }) };
  const signature = signRecord(record, key);
  assert.ok(verifyRecord(record, signature, publicKeyOf(key)));
  for (const change of [{ namespace: "other" }, { name: "b" }, { id: recordId({ statement: "y" }) }]) {
    assert.not(verifyRecord({ ...record, ...change }, signature, publicKeyOf(key)));
  }
  assert.not(verifyRecord(record, "not base64!", publicKeyOf(key)));
  assert.not(verifyRecord(record, signature, "short"));
  assert.is(publicKeyOf(parsePrivateKey(String(pem).replaceAll("\n", "\r"))), publicKeyOf(key));
  for (const text of ["hello", String(pem).slice(0, 50)])
    assert.throws(() => parsePrivateKey(text), /not an Ed25519 private key/);
});

test("an attestation cannot be moved to another name, content or installation", () => {
  const signer = new RecordSigner(new Uint8Array(32));
  const attestation = signer.attest({ namespace: "lab", name: "a", id: recordId({ statement: "x" }) });
  const attested = (name, statement) =>
    recordOf(name, { statement }, { annotations: { [ATTESTATION]: attestation } });
  assert.ok(signer.wrote(attested("a", "x")));
  assert.not(signer.wrote(attested("b", "x")));
  assert.not(signer.wrote(attested("a", "y")));
  assert.not(new RecordSigner(new Uint8Array(32).fill(1)).wrote(attested("a", "x")));
});

test.run();
