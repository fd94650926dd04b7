import { globSync } from "node:fs";
import { join } from "node:path";
import { z } from "zod";
import type { KubeClient, Manifest } from "../../backends/kube/client.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Resource } from "../../crds/kubernetes/resource.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { lastLines } from "../../sandbox/process/logs.ts";
import { Installer, logInAs } from "../../sandbox/tutti/installer.ts";
import { grant } from "../../sandbox/tutti/manifests.ts";
import type { WaitOptions } from "../../sandbox/wait.ts";
import { eventually, until } from "./eventually.ts";
import { uniqueName } from "./names.ts";

export interface Rule {
  /** `tutti.dev` by default. */
  apiGroups?: string[];
  resources: string[];
  verbs: string[];
  resourceNames?: string[];
}

export interface TestAccount {
  name: string;
  /** As Kubernetes knows it: `system:serviceaccount:<namespace>:<name>`. */
  username: string;
  token: string;
  kubeconfig: string;
  kubectl: Kubectl;
}

interface Home {
  dir: string;
  kubeconfig: string;
  kube: KubeClient;
}

const accessReview = z.object({ status: z.object({ allowed: z.boolean() }) });

/** One test's namespace. */
export class TestNamespace {
  readonly name: string;
  /** An administrator's, with this namespace as its default. */
  readonly kubectl: Kubectl;
  readonly #home: Home;

  constructor(name: string, home: Home) {
    this.name = name;
    this.kubectl = new Kubectl(home.kubeconfig, name);
    this.#home = home;
  }

  /** Much quicker than `kubectl.apply`, when kubectl is not what is being tested. */
  create<T>(resource: Resource<T>, manifest: Manifest): Promise<T> {
    return this.#home.kube.create(resource, {
      ...manifest,
      metadata: { ...manifest.metadata, namespace: this.name },
    });
  }

  get<T>(resource: Resource<T>, name: string): Promise<T | undefined> {
    return this.#home.kube.get(resource, { namespace: this.name, name });
  }

  list<T>(resource: Resource<T>, labelSelector?: string): Promise<T[]> {
    return this.#home.kube.list(resource, { namespace: this.name, labelSelector });
  }

  patch<T>(resource: Resource<T>, name: string, patch: object): Promise<T> {
    return this.#home.kube.patch(resource, { namespace: this.name, name }, patch);
  }

  async delete(resource: Resource<unknown>, name: string): Promise<void> {
    await this.#home.kube.delete(resource, { namespace: this.name, name });
  }

  /** Returns an object once it satisfies `holds`. A timeout shows the object and the state of the namespace. */
  async waitFor<T>(
    resource: Resource<T>,
    name: string,
    holds: (object: T) => unknown,
    options?: WaitOptions,
  ): Promise<T> {
    let last: T | undefined;
    const probe = async (): Promise<T | undefined> => {
      last = await this.get(resource, name);
      return last && holds(last) ? last : undefined;
    };
    try {
      return await until(`${resource.kind} ${name} to satisfy ${holds}`, probe, options);
    } catch (error) {
      throw new Error(`${messageOf(error)}\nLast seen: ${JSON.stringify(last)}\n${await this.describe()}`);
    }
  }

  /** Like `eventually`, but a timeout shows the state of the namespace. */
  async eventually<T>(check: () => T | Promise<T>, options?: WaitOptions): Promise<T> {
    try {
      return await eventually(check, options);
    } catch (error) {
      throw new Error(`${messageOf(error)}\n${await this.describe()}`);
    }
  }

  /** A ServiceAccount that may do just what the rules say, in this namespace. They hold by the time it returns. */
  async serviceAccount(rules: Rule[], name = uniqueName("account")): Promise<TestAccount> {
    const { kube, dir } = this.#home;
    const metadata = { namespace: this.name, name };
    const fullRules = rules.map((rule) => ({ apiGroups: ["tutti.dev"], ...rule }));
    await new Installer(kube).create(
      { apiVersion: "v1", kind: "ServiceAccount", metadata },
      ...grant(metadata, fullRules, { kind: "ServiceAccount", ...metadata }),
    );
    const kubeconfig = join(dir, `${this.name}.${name}.kubeconfig`);
    const token = await logInAs(kube, metadata, kubeconfig);
    const username = `system:serviceaccount:${this.name}:${name}`;
    const [first] = fullRules;
    if (first) await until(`RBAC to know ${username}`, () => this.#allows(username, first));
    return { name, username, token, kubeconfig, kubectl: new Kubectl(kubeconfig) };
  }

  /** Its objects, its latest events, and what the operator has logged about it. */
  async describe(): Promise<string> {
    const queries = [["get", "pods", "--output=wide"], ["get", "tutti"], ["events"]];
    const answers = await Promise.all(queries.map((args) => this.kubectl.run(args).catch(messageOf)));
    const logged = globSync(join(this.#home.dir, "operator-*.log"))
      .flatMap((file) => lastLines(file, 500).split("\n"))
      .filter((line) => line.includes(this.name));
    const sections = [...answers.map((text) => text.trimEnd().split("\n")), logged];
    return sections.flatMap((lines) => lines.slice(-25)).join("\n");
  }

  async #allows(user: string, { apiGroups, resources, verbs, resourceNames }: Rule): Promise<boolean> {
    const [resource, subresource] = resources[0]?.split("/") ?? [];
    const action = { group: apiGroups?.[0], resource, subresource, verb: verbs[0], name: resourceNames?.[0] };
    const { status } = await this.#home.kube.call(accessReview, {
      method: "POST",
      path: "/apis/authorization.k8s.io/v1/subjectaccessreviews",
      body: { spec: { user, resourceAttributes: { namespace: this.name, ...action } } },
    });
    return status.allowed;
  }
}
