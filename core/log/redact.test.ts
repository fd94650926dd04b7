import { test } from "uvu";
import * as assert from "uvu/assert";
import { MASK, redact, redactText } from "./redact.ts";

// Put together here, so that no secret scanner mistakes this file for a leak.
const filler = (length) => "A1b2C3d4".repeat(20).slice(0, length);
const pem = (edge) => `-----${edge} OPENSSH PRIVATE KEY-----`;

test("masks credentials wherever they stand in text", () => {
  const secrets = [
    `${pem("BEGIN")}\n${filler(64)}\n${pem("END")}`,
    `AGE-SECRET-KEY-1${filler(58).toUpperCase()}`,
    `AKIA${filler(16).toUpperCase()}`,
    `AIza${filler(35)}`,
    `ghp_${filler(36)}`,
    `github_pat_${filler(82)}`,
    `glpat-${filler(20)}`,
    `xoxb-12345-${filler(24)}`,
    `sk_live_${filler(24)}`,
    `sk-proj-${filler(48)}`,
    `sk-${filler(48)}`,
    `hf_${filler(34)}`,
    `nvapi-${filler(64)}`,
    `eyJ${filler(20)}.eyJ${filler(40)}.${filler(43)}`,
  ];
  for (const secret of secrets) assert.is(redactText(`got (${secret}), ok`), `got (${MASK}), ok`);
  assert.is(redactText(`cut short: ${pem("BEGIN")}\n${filler(64)}`), `cut short: ${MASK}`);
});

test("keeps what says whose credential it was", () => {
  for (const [text, masked] of [
    ["postgres://app:s3cr:t@db:5432/shop", `postgres://app:${MASK}@db:5432/shop`],
    ["redis://:p@ss#1@cache", `redis://:${MASK}@cache`],
    [`authorization: bearer ${filler(30)}`, `authorization: bearer ${MASK}`],
    [`AWS_SECRET_ACCESS_KEY=${filler(40)} train`, `AWS_SECRET_ACCESS_KEY=${MASK} train`],
    ["https://host/x?sig=abc%2B&se=1", `https://host/x?sig=${MASK}&se=1`],
    ['{"password": "two words"}', `{"password": "${MASK}"}`],
  ]) {
    assert.is(redactText(text), masked);
    assert.is(redactText(masked), masked);
  }
});

test("leaves ordinary text alone", () => {
  for (const text of [
    "https://example.com:8443/users/a@b",
    "http://example.com:8080?to=a@b.org",
    "ssh://git@example.com/repo",
    "ucxl://ann:architect@shop:cart/api.md",
    "bzzz://any:pm@shop:any",
    "the task-runner-for-the-nightly-evaluation-suite failed",
    `sha256:${"ab".repeat(32)}`,
    "-----BEGIN PUBLIC KEY-----",
    "the bearer of bad news forgot a password",
  ]) {
    assert.is(redactText(text), text);
  }
});

test("masks by field name and in keys, and loses no field", () => {
  const value = JSON.parse(`{"__proto__": 1, "ghp_${filler(36)}": 2, "ghp_${filler(37)}": 3}`);
  assert.is(JSON.stringify(redact(value)), `{"__proto__":1,"${MASK}#1":2,"${MASK}#2":3}`);
  assert.equal(redact([{ db_password: "x", apiKey: "y", token: "1700", max_tokens: 5 }]), [
    { db_password: MASK, apiKey: MASK, token: "1700", max_tokens: 5 },
  ]);
});

// In quadratic time, any one of these would take minutes.
test("gets through a megabyte of near misses", () => {
  for (const unit of ["eyJ", "eyJ-", "://a", "://a:b", "a:", "sk-", "-----BEGIN ", "Bearer ", "password"]) {
    const text = unit.repeat(2 ** 20 / unit.length);
    assert.ok(redactText(text) === text, unit);
  }
});

test.run();
