import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { fromFiles } from "./files.ts";
import { issueAuthority } from "./issue.ts";

test("files are read afresh, and a half-replaced pair is refused", async () => {
  const dir = mkdtempSync(join(tmpdir(), "tutti-certificate-"));
  const files = { certFile: join(dir, "tls.crt"), keyFile: join(dir, "tls.key") };
  const [old, fresh] = await Promise.all(
    [1, 2].map(() => issueAuthority({ now: Date.now(), validityMs: 1000 })),
  );
  const source = fromFiles(files);
  writeFileSync(files.certFile, fresh.cert);
  writeFileSync(files.keyFile, old.key);
  assert.match(await source.load().catch(({ message }) => message), "are not a PEM certificate and its key");
  writeFileSync(files.keyFile, fresh.key);
  assert.equal(await source.load(), { ...fresh, ca: "" });
  rmSync(dir, { recursive: true });
});

test.run();
