import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { Nats } from "../../backends/jetstream/connection.ts";
import { natsSettings } from "../../backends/jetstream/settings.ts";
import { createAuthority } from "../../sandbox/control-plane/pki.ts";
import { startNats } from "../../sandbox/nats.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const authority = await createAuthority(dir, "ca");
const own = await authority.issue("server", { user: "nats", hosts: ["127.0.0.1", "localhost"] });
const client = await authority.issue("client", { user: "tutti" });
const [secured, plain] = await Promise.all([
  startNats({
    dir,
    extraConfig: `authorization { user: tutti, password: right }
      tls { cert_file: "${own.cert}", key_file: "${own.key}", ca_file: "${authority.files.cert}", verify: true }`,
  }),
  startNats({ dir: scratchDir() }),
]);
const passwordFile = join(dir, "password");
const tls = { caFile: authority.files.cert, certFile: client.cert, keyFile: client.key };

function connect(settings) {
  const problems = [];
  return { problems, nats: new Nats(natsSettings.parse(settings), (problem) => problems.push(problem)) };
}

test("a missing or wrong password is named, and the right one is taken up without a restart", async () => {
  const { nats, problems } = connect({ servers: secured.urls, user: "tutti", passwordFile, tls });
  await eventually(() => assert.match(problems.join(), "ENOENT"));
  writeFileSync(passwordFile, "wrong");
  await eventually(() => assert.throws(() => nats.clients(), /Authorization Violation/));
  writeFileSync(passwordFile, "right\r\n");
  await eventually(() => nats.persist(({ manager }) => manager.getAccountInfo()));
  await nats.close();
});

test("a server that is not trusted, or offers no TLS, is not used", async () => {
  const untrusted = connect({ servers: secured.urls, tls: { ...tls, caFile: undefined } });
  const downgraded = connect({ servers: [plain.url.replace("nats:", "tls:")] });
  await eventually(() => assert.match(untrusted.problems.join(), /certificate/));
  await eventually(() => assert.match(downgraded.problems.join(), /tls/i));
  assert.not(untrusted.nats.connected || downgraded.nats.connected);
  await Promise.all([untrusted.nats.close(), downgraded.nats.close()]);
});

test.run();
