import { hash } from "node:crypto";
import { z } from "zod";
import type { Permission, User } from "../../core/kube/access.ts";
import { GROUP } from "../../crds/kind.ts";
import type { KubeClient } from "./client.ts";
import { ReviewCache } from "./review-cache.ts";

export const userInfo = z.object({
  username: z.string().default(""),
  uid: z.string().optional(),
  groups: z.array(z.string()).optional(),
  extra: z.record(z.string(), z.array(z.string())).optional(),
});

const tokenReview = z.object({
  status: z.object({ authenticated: z.boolean().default(false), user: userInfo.optional() }),
});
const accessReview = z.object({ status: z.object({ allowed: z.boolean() }) });
const DEADLINE_MS = 5000;

/** Asks Kubernetes who a token is and what a user may do, and remembers each answer for at most `ttlMs`. */
export class Reviewer {
  readonly #kube: KubeClient;
  readonly #tokens: ReviewCache<User | undefined>;
  readonly #permissions: ReviewCache<boolean>;
  readonly #fingerprints = new WeakMap<User, string>();

  constructor(kube: KubeClient, ttlMs: number) {
    this.#kube = kube.with({ deadlineMs: DEADLINE_MS });
    this.#tokens = new ReviewCache(ttlMs);
    this.#permissions = new ReviewCache(ttlMs);
  }

  /** Undefined when Kubernetes does not accept the token. */
  identify(token: string): Promise<User | undefined> {
    return this.#tokens.get(hash("sha256", token, "base64"), async () => {
      const { status } = await this.#kube.call(tokenReview, {
        method: "POST",
        path: "/apis/authentication.k8s.io/v1/tokenreviews",
        body: { spec: { token } },
      });
      return status.authenticated ? status.user : undefined;
    });
  }

  allows(user: User, permission: Permission): Promise<boolean> {
    const { verb, name, namespace, group = GROUP } = permission;
    const key = this.#fingerprint(user) + JSON.stringify([verb, group, permission.resource, namespace, name]);
    return this.#permissions.get(key, async () => {
      const [resource, subresource] = permission.resource.split("/");
      const { username, uid, groups, extra } = user;
      const resourceAttributes = { verb, group, resource, subresource, namespace, name };
      const { status } = await this.#kube.call(accessReview, {
        method: "POST",
        path: "/apis/authorization.k8s.io/v1/subjectaccessreviews",
        body: { spec: { user: username, uid, groups, extra, resourceAttributes } },
      });
      return status.allowed;
    });
  }

  #fingerprint(user: User): string {
    let fingerprint = this.#fingerprints.get(user);
    if (!fingerprint) {
      fingerprint = hash(
        "sha256",
        JSON.stringify([user.username, user.uid, user.groups, user.extra]),
        "base64",
      );
      this.#fingerprints.set(user, fingerprint);
    }
    return fingerprint;
  }
}
