import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { json } from "node:stream/consumers";
import type { AuthoritySettings } from "../../backends/kaching/settings.ts";
import { scratchDir } from "../support/scratch.ts";

const LICENSE_ID = "lic/secret-1234";
const CLUSTER_ID = "cluster-a";

type Body = Record<string, unknown>;

/** A stand-in for a KACHING licence authority, on loopback. Tests change its fields as they go. */
export class StandInAuthority {
  seats = 2;
  grantMs = 60 * 60 * 1000;
  revoked = false;
  /** Knows only `/v1/license/activate`. */
  old = false;
  /** Answers in place of the authority, or never. */
  fault: ((response: ServerResponse) => void) | undefined;
  readonly calls: { path: string; body: Body }[] = [];
  readonly tokens = new Set<string>();
  readonly #server = createServer((request, response) => void this.#serve(request, response));

  async start(name: string, namespaces: string[]): Promise<AuthoritySettings> {
    await once(this.#server.listen(0, "127.0.0.1").unref(), "listening");
    const licenseIdFile = join(scratchDir(), "license-id");
    writeFileSync(licenseIdFile, `\uFEFF${LICENSE_ID}\r\n`);
    const url = `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}/`;
    return { name, url, clusterId: CLUSTER_ID, licenseIdFile, namespaces };
  }

  async #serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const call = { path: request.url ?? "", body: (await json(request)) as Body };
    this.calls.push(call);
    if (this.fault) return this.fault(response);
    const [status, reply] = this.#answer(call.path, call.body);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(reply));
  }

  #answer(path: string, { cluster_id, license_id, lease_token }: Body): [number, Body] {
    const expires_at = new Date(Date.now() + this.grantMs).toISOString();
    if (cluster_id !== CLUSTER_ID) return [403, { error: `${LICENSE_ID} is bound to another cluster` }];
    if (path === "/v1/license/activate" && license_id === LICENSE_ID) {
      return [200, { status: this.revoked ? "revoked" : "ok", message: "", expires_at }];
    }
    if (this.old) return [404, {}];
    if (path === "/api/v1/licenses/validate-lease") {
      const valid = !this.revoked && this.tokens.has(String(lease_token));
      return [200, { valid, remaining_replicas: this.seats, expires_at }];
    }
    if (path !== `/api/v1/licenses/${encodeURIComponent(LICENSE_ID)}/cluster-lease`) return [404, {}];
    if (this.revoked) return [403, { error: "the licence was revoked" }];
    const token = randomUUID();
    this.tokens.add(token);
    return [
      200,
      { lease_token: token, max_replicas: this.seats, expires_at, cluster_id, lease_id: randomUUID() },
    ];
  }
}
